export const HELP = `Usage:
  tempscope run [archive] [options] -- <command> [args]
  tempscope list <archive> [--json]
  tempscope extract <archive> <destination> [--overwrite | --once]
  tempscope pack <folder> <archive> [--overwrite] [--json]
  tempscope sweep [--dry-run] [--older-than 3d] [--parent <folder>] [--json]

run      Runs a command with a temp folder, and removes the folder afterwards.
         {} in the command and $TEMPSCOPE_DIR stand for the folder. It holds the
         extracted archive or, with no archive, is the command's TMPDIR.
list     Shows what an archive holds.
extract  Extracts into a lasting folder: all of the archive, or nothing.
         With --once, a folder that already holds something is left as it is.
pack     Writes a folder's contents as a zip, tar, tgz or tar.zst.
sweep    Removes what killed processes left.

An archive to read is a path, an http: or https: URL, or - for standard input.
It may be a zip, 7z, RAR, deb, RPM, ar or cpio, or a tar that is plain or
compressed with gzip, xz, Zstandard, bzip2 or compress.

Options of run:
  --literal              Leave {} in the command alone
  --keep-on-error        Keep the folder if the command fails
  --verbose              Say when the folder is made and when it is gone

Options of run and extract:
  --touch                Give files the time of extraction, so that make rebuilds

Options of extract:
  --flush, --no-flush    Whether to wait until the files have reached the disk.
                         The default is to wait only with --once
  --as-file <name>       With --once: save the source as one file, such as a bare
                         or gzipped program, and do not open it as an archive
  --mode <octal>         That file's mode, such as 755

Options for reading an archive:
  --include <glob>       Only entries that match. May be repeated
  --exclude <glob>       No entries that match. May be repeated
  --strip <n|auto>       Drop n leading folders, or the top one if it holds all
  --skip-mac-metadata    Leave out __MACOSX, ._* and .DS_Store
  --encoding <label>     For names that are not UTF-8, such as shift_jis or cp437
  --symlinks <mode>      inside (the default), skip-outside, skip or keep
  --password <text>      Safer: set TEMPSCOPE_PASSWORD, or answer the prompt
  --integrity <digest>   sha256-<base64>, sha256:<hex>, bare hex, or the text
                         of a checksum file
  --max-bytes <size>     Such as 500M or 64G. The default is 32G
  --max-entries <n>      The default is 1000000
  --max-depth <n>        The default is 256
  --max-implied-folders <n>
                         Folders that paths need but the archive does not list
  --max-dictionary <size>
                         Memory for a decoder's dictionary. The default is 512M

Options for a URL:
  --header <name: value> Sent with the request. May be repeated
  --retries <n>          Further tries after a failure. The default is 3
  --stall-timeout <time> How long the server may be silent. The default is 30s
  --proxy <url>          In place of HTTP_PROXY, HTTPS_PROXY and NO_PROXY
  --no-proxy             Connect directly, whatever those variables say

Options of pack:
  --include, --exclude   As above
  --root <name>          Put everything under this folder, such as package
  --level <n>            From 0, which only stores, to 9. The default is 6
  --format <format>      zip, tar, tgz or tar.zst, whatever the archive is named
  --symlinks <mode>      keep (the default) or follow
  --usual-modes          Give folders and programs the mode 755, other files 644
  Set SOURCE_DATE_EPOCH to give every entry that time, for repeatable bytes.

  -h, --help             Show this text
  -v, --version          Show the version`;
