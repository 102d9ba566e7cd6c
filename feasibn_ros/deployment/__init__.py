"""What the nodes do, as plain classes that need no ROS. Times are seconds on the node's clock."""
