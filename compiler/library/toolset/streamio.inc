-- The protocols of streamio.lib: a stream of keys, and one of text and commands for a screen.

PROTOCOL KS IS INT:

-- What a key stream ends with, and what the ks.read routines give for a bad number.
VAL INT ft.terminated IS -8:
VAL INT ft.number.error IS -11:

-- The most bytes in one st.out.string.
VAL INT st.max.string.size IS 256:

PROTOCOL SS
  CASE
    st.reset
    st.up
    st.down
    st.left
    st.right
    st.goto; INT32; INT32
    st.ins.char; BYTE
    st.del.char
    st.out.string; INT32::[]BYTE
    st.clear.eol
    st.clear.eos
    st.ins.line
    st.del.line
    st.beep
    st.spare
    st.terminate
    st.help
    st.initialise
    st.out.byte; BYTE
    st.out.int; INT32
    st.key.raw
    st.key.cooked
    st.release
    st.claim
    st.endstream
    st.set.poll; INT32
:
