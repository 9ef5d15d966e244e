"""From a socket to a switch's messages: `seam` reads, `peer` lets in, `stream` splits and routes."""
