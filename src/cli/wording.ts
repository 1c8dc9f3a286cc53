/** The library's messages name its options. Each row gives the same advice for the command. */
const ADVICE: [RegExp, (...groups: string[]) => string][] = [
  [/Raise limits\.(\w+)/, (_, name) => `Raise --${name.replace(/[A-Z]/g, '-$&').toLowerCase()}`],
  [/Set overwrite/, () => 'Use --overwrite'],
  [/([Ss])et symlinks to "([\w-]+)"/, (_, s, mode) => `${s === 'S' ? 'Use' : 'use'} --symlinks ${mode}`],
  [/or to "keep"/, () => 'or --symlinks keep'],
  [/with symlinks: '(\w+)'/g, (_, mode) => `with --symlinks ${mode}`],
  [/Set the password option/, () => 'Set TEMPSCOPE_PASSWORD'],
  [/the (encoding|format|integrity) option/, (_, name) => `--${name}`],
  [/^(integrity|proxy|symlinks|encoding|format|root|level) must be/, (_, name) => `--${name} must be`],
  [/set proxy to false/, () => 'use --no-proxy'],
  [/only with integrity/, () => 'only with --integrity'],
  [/\(stallTimeout\)/, () => '(--stall-timeout)'],
];

export function withFlagNames(message: string): string {
  return ADVICE.reduce((text, [pattern, replace]) => text.replace(pattern, replace), message);
}
