# It counts the orders of a shift, from 1. The mission that a run began with is 0.
uint32 number
string name
string spec
# Its own regions, as YAML.
string regions
int32 priority
# pending, accepted, refused, met, dropped, missed or cancelled.
string state
string reason
string next_stop
# How often one that has no end was broken.
uint32 lapses
# From when its windows count.
builtin_interfaces/Time submitted
# Seconds from the list's stamp until it is expected to be met; below 0 once it is. Infinite if it is not expected.
float64 eta
# The monitor's own judgement, on order_verdicts alone: undecided, satisfied or violated.
string verdict
