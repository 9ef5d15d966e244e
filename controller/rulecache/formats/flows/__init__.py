"""OpenFlow rules as ovs-ofctl and Ryu write them."""
