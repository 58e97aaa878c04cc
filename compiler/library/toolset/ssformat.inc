-- A message of SS as bytes, the form that ss.scrstream.to.array stores: the number of its tag, then
-- its items, little-endian.

#INCLUDE "streamio.inc"

VAL INT message.size IS st.max.string.size + 5:

VAL BYTE tt.reset IS 0:
VAL BYTE tt.up IS 1:
VAL BYTE tt.down IS 2:
VAL BYTE tt.left IS 3:
VAL BYTE tt.right IS 4:
VAL BYTE tt.goto IS 5:
VAL BYTE tt.ins.char IS 6:
VAL BYTE tt.del.char IS 7:
VAL BYTE tt.out.string IS 8:
VAL BYTE tt.clear.eol IS 9:
VAL BYTE tt.clear.eos IS 10:
VAL BYTE tt.ins.line IS 11:
VAL BYTE tt.del.line IS 12:
VAL BYTE tt.beep IS 13:
VAL BYTE tt.spare IS 14:
VAL BYTE tt.terminate IS 15:
VAL BYTE tt.help IS 16:
VAL BYTE tt.initialise IS 17:
VAL BYTE tt.out.byte IS 18:
VAL BYTE tt.out.int IS 19:
VAL BYTE tt.key.raw IS 20:
VAL BYTE tt.key.cooked IS 21:
VAL BYTE tt.release IS 22:
VAL BYTE tt.claim IS 23:
VAL BYTE tt.endstream IS 24:
VAL BYTE tt.set.poll IS 25:
