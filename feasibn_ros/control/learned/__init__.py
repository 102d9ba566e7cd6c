"""FeasiBN's networks, trained once for a robot, as the nominal controller among people."""
