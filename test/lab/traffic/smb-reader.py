"""Reads a file over SMB 2.1 as an office program does: 64 KiB at a time, one request after another. See samba.js."""
import json
import sys
import time

from impacket import smb3structs as smb
from impacket.smbconnection import SMBConnection

PIECE_BYTES = 64 * 1024
OPLOCKS = {'none': smb.SMB2_OPLOCK_LEVEL_NONE, 'shared': smb.SMB2_OPLOCK_LEVEL_II, 'batch': smb.SMB2_OPLOCK_LEVEL_BATCH}

terms = json.loads(sys.argv[1])
# With SMB 3.0 it would encrypt.
connection = SMBConnection(terms['host'], terms['host'], preferredDialect=smb.SMB2_DIALECT_21)
if terms['signs']:
    client = connection.getSMBServer()
    client.RequireMessageSigning = client._Connection['RequireSigning'] = True
connection.login(terms['user'], terms['password'])
tree = connection.connectTree('share')
file = connection.openFile(
    tree,
    terms['name'],
    desiredAccess=smb.FILE_READ_DATA,
    shareMode=smb.FILE_SHARE_READ | smb.FILE_SHARE_WRITE,
    oplockLevel=OPLOCKS[terms['oplock']],
)
start = time.monotonic()
with open(terms['output'], 'wb') as output:
    while piece := connection.readFile(tree, file, output.tell(), PIECE_BYTES):
        output.write(piece)
        if output.tell() == terms['pauseAt']:
            print('paused', flush=True)
            sys.stdin.read()
elapsed = time.monotonic() - start
connection.closeFile(tree, file)
connection.logoff()
print(round(1000 * elapsed))
