"""One cache: what is wanted, what is confirmed, the room, the budget, and the safe steps between.

It knows no protocol, socket or clock. A back end tells a `Cache` what happened, and carries out its steps.
"""
