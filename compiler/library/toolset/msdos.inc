-- The toolset's names for the numbers that msdos.lib uses.

-- The second byte of a request.
VAL BYTE dos.send.block.tag IS 0:
VAL BYTE dos.receive.block.tag IS 1:
VAL BYTE dos.call.interrupt.tag IS 2:
VAL BYTE dos.read.regs.tag IS 3:
VAL BYTE dos.port.write.tag IS 4:
VAL BYTE dos.port.read.tag IS 5:

-- Where each register is in the blocks of dos.call.interrupt.
VAL INT dos.interrupt.regs.ax IS 0:
VAL INT dos.interrupt.regs.bx IS 4:
VAL INT dos.interrupt.regs.cx IS 8:
VAL INT dos.interrupt.regs.dx IS 12:
VAL INT dos.interrupt.regs.di IS 16:
VAL INT dos.interrupt.regs.si IS 20:
VAL INT dos.interrupt.regs.cs IS 24:
VAL INT dos.interrupt.regs.ds IS 28:
VAL INT dos.interrupt.regs.es IS 32:
VAL INT dos.interrupt.regs.ss IS 36:
VAL INT dos.interrupt.regs.size IS 40:

-- The same for dos.read.regs.
VAL INT dos.read.regs.cs IS 0:
VAL INT dos.read.regs.ds IS 4:
VAL INT dos.read.regs.es IS 8:
VAL INT dos.read.regs.ss IS 12:
VAL INT dos.read.regs.size IS 16:

-- The most bytes in one block.
VAL INT dos.max.send.block.buffer.size IS 502:
VAL INT dos.max.receive.block.buffer.size IS 507:
