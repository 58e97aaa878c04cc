-- The units in which a configuration gives a processor's memory.

VAL INT K IS 1024:
VAL INT M IS K * K:
