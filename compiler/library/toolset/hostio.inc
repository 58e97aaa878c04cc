-- The protocol between a program and its host, and the toolset's names for the numbers in it.

PROTOCOL SP IS INT16::[]BYTE:

-- The first byte of a request.
VAL BYTE sp.open.tag IS 10:
VAL BYTE sp.close.tag IS 11:
VAL BYTE sp.read.tag IS 12:
VAL BYTE sp.write.tag IS 13:
VAL BYTE sp.gets.tag IS 14:
VAL BYTE sp.puts.tag IS 15:
VAL BYTE sp.flush.tag IS 16:
VAL BYTE sp.seek.tag IS 17:
VAL BYTE sp.tell.tag IS 18:
VAL BYTE sp.eof.tag IS 19:
VAL BYTE sp.ferror.tag IS 20:
VAL BYTE sp.remove.tag IS 21:
VAL BYTE sp.rename.tag IS 22:
VAL BYTE sp.getblock.tag IS 23:
VAL BYTE sp.putblock.tag IS 24:
VAL BYTE sp.isatty.tag IS 25:
VAL BYTE sp.openrec.tag IS 26:
VAL BYTE sp.getrec.tag IS 27:
VAL BYTE sp.putrec.tag IS 28:
VAL BYTE sp.puteof.tag IS 29:
VAL BYTE sp.getkey.tag IS 30:
VAL BYTE sp.pollkey.tag IS 31:
VAL BYTE sp.getenv.tag IS 32:
VAL BYTE sp.time.tag IS 33:
VAL BYTE sp.system.tag IS 34:
VAL BYTE sp.exit.tag IS 35:
VAL BYTE sp.commandline.tag IS 40:
VAL BYTE sp.core.tag IS 41:
VAL BYTE sp.version.tag IS 42:
VAL BYTE sp.getinfo.tag IS 43:
VAL BYTE sp.DOS.tag IS 50:
VAL BYTE sp.HELIOS.tag IS 51:
VAL BYTE sp.VMS.tag IS 52:
VAL BYTE sp.SUNOS.tag IS 53:
VAL BYTE sp.fileexists.tag IS 80:
VAL BYTE sp.translate.tag IS 81:
VAL BYTE sp.ferrstat.tag IS 82:
VAL BYTE sp.commandargs.tag IS 83:

-- Sizes in bytes. A packet's size counts its INT16; the size of its data does not.
VAL INT sp.max.packet.size IS 512:
VAL INT sp.min.packet.size IS 8:
VAL INT sp.max.packet.data.size IS 510:
VAL INT sp.min.packet.data.size IS 6:
VAL INT sp.max.openname.size IS 505:
VAL INT sp.max.readbuffer.size IS 507:
VAL INT sp.max.writebuffer.size IS 503:
VAL INT sp.max.removename.size IS 507:
VAL INT sp.max.renamename.size IS 505:
VAL INT sp.max.getenvname.size IS 507:
VAL INT sp.max.systemcommand.size IS 507:
VAL INT sp.max.corerequest.size IS 507:
VAL INT sp.max.buffer.size IS 503:

-- Results. Those from 128 up come from the host.
VAL BYTE spr.ok IS 0:
VAL BYTE spr.not.implemented IS 1:
VAL BYTE spr.bad.name IS 2:
VAL BYTE spr.bad.type IS 3:
VAL BYTE spr.bad.mode IS 4:
VAL BYTE spr.invalid.streamid IS 5:
VAL BYTE spr.bad.stream.use IS 6:
VAL BYTE spr.buffer.overflow IS 7:
VAL BYTE spr.bad.packet.size IS 8:
VAL BYTE spr.bad.origin IS 9:
VAL BYTE spr.full.name.too.short IS 10:
VAL BYTE spr.notok IS 127:
VAL BYTE spr.operation.failed IS 128:
VAL BYTE spr.failed.operation IS 129:
VAL BYTE spr.no.privilege IS 131:
VAL BYTE spr.no.resource IS 132:
VAL BYTE spr.no.file IS 133:
VAL BYTE spr.truncated IS 134:
VAL BYTE spr.bad.streamid IS 135:
VAL BYTE spr.position.lost IS 136:
VAL BYTE spr.not.available IS 137:
VAL BYTE spr.eof IS 138:
VAL BYTE spr.bad.parameters IS 141:

-- The streams that are open from the start.
VAL INT32 spid.stdin IS 0:
VAL INT32 spid.stdout IS 1:
VAL INT32 spid.stderr IS 2:

-- For so.open.
VAL BYTE spt.binary IS 1:
VAL BYTE spt.text IS 2:
VAL BYTE spm.input IS 1:
VAL BYTE spm.output IS 2:
VAL BYTE spm.append IS 3:
VAL BYTE spm.existing.update IS 4:
VAL BYTE spm.new.update IS 5:
VAL BYTE spm.append.update IS 6:

-- For so.seek.
VAL INT32 spo.start IS 1:
VAL INT32 spo.current IS 2:
VAL INT32 spo.end IS 3:

-- For so.exit.
VAL INT32 sps.success IS 999999999:
VAL INT32 sps.failure IS -999999999:

-- For so.version: hosts, operating systems and boards.
VAL BYTE sph.unknown IS 0:
VAL BYTE sph.PC IS 1:
VAL BYTE sph.NECPC IS 2:
VAL BYTE sph.VAX IS 3:
VAL BYTE sph.SUN3 IS 4:
VAL BYTE sph.S370 IS 5:
VAL BYTE sph.BOX.SUN4 IS 6:
VAL BYTE sph.BOX.SUN386 IS 7:
VAL BYTE sph.BOX.APOLLO IS 8:
VAL BYTE sph.BOX.ATARI IS 9:
VAL BYTE spo.unknown IS 0:
VAL BYTE spo.DOS IS 1:
VAL BYTE spo.HELIOS IS 2:
VAL BYTE spo.VMS IS 3:
VAL BYTE spo.SUNOS IS 4:
VAL BYTE spo.CMS IS 5:
VAL BYTE spo.TOS IS 6:
VAL BYTE spb.unknown IS 0:
VAL BYTE spb.B004 IS 1:
VAL BYTE spb.B008 IS 2:
VAL BYTE spb.B010 IS 3:
VAL BYTE spb.B011 IS 4:
VAL BYTE spb.B014 IS 5:
VAL BYTE spb.DRX11 IS 6:
VAL BYTE spb.QT0 IS 7:
VAL BYTE spb.B015 IS 8:
VAL BYTE spb.IBMCAT IS 9:
VAL BYTE spb.B016 IS 10:
VAL BYTE spb.UDPLINK IS 11:
VAL BYTE spb.TCPLINK IS 12:
VAL BYTE spb.ACSILA IS 13:

-- For so.commandline and so.parse.command.line.
VAL BYTE sp.short.commandline IS 0:
VAL BYTE sp.whole.commandline IS 1:
VAL INT spopt.never IS 0:
VAL INT spopt.maybe IS 1:
VAL INT spopt.always IS 2:

-- The lengths of arrays.
VAL INT so.time.string.len IS 19:
VAL INT so.date.len IS 6:
VAL INT so.temp.filename.length IS 6:
