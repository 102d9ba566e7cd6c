builtin_interfaces/Time stamp
bool paused
# The latest that have ended, and then those that are open.
Order[] orders
