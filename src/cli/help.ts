export const HELP = `Usage:
  tempscope run [archive] [--keep-on-error] [--verbose] -- <command> [args]
  tempscope list <archive> [--json]
  tempscope extract <archive> <destination> [--overwrite]
  tempscope sweep [--dry-run] [--older-than 3d] [--parent <folder>] [--json]

run      Runs a command with a temp folder, and removes the folder afterwards.
         {} in the command and $TEMPSCOPE_DIR stand for the folder. It holds the
         extracted archive or, with no archive, is the command's TMPDIR.
         --verbose says when the folder is made and when it is gone.
list     Shows what an archive holds.
extract  Extracts into a lasting folder: all of the archive, or nothing.
sweep    Removes what killed processes left.

An archive is a zip, a tar or a gzipped tar. Use - for standard input.

Archive options:
  --include <glob>       Only entries that match. May be repeated
  --exclude <glob>       No entries that match. May be repeated
  --strip <n>            Drop n leading folders
  --encoding <label>     For names that are not UTF-8, such as shift_jis or cp437
  --symlinks <mode>      inside (the default) or skip
  --password <text>      Safer: set TEMPSCOPE_PASSWORD, or answer the prompt
  --max-bytes <size>     Such as 500M or 64G. The default is 32G
  --max-entries <n>      The default is 1000000
  --max-depth <n>        The default is 256

  -h, --help             Show this text
  -v, --version          Show the version`;
