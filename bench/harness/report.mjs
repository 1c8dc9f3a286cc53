// Prints Markdown tables, and the figures in them.
import fs from 'node:fs';
import { join } from 'node:path';

const lines = [];

export const printed = () => lines.join('\n');

export function say(...more) {
  lines.push(...more);
  console.log(more.join('\n'));
}

/** Returns a function that prints a row. The heading comes with the first row, so an unused table prints nothing. */
export function table(heading, ...columns) {
  const toLine = (cells) =>
    `| ${columns.map((_, index) => String(cells[index] ?? '').replaceAll('|', '\\|')).join(' | ')} |`;
  let hasHeading = false;
  return (...cells) => {
    if (!hasHeading) say('', `### ${heading}`, '', toLine(columns), toLine(columns.map(() => '---')));
    hasHeading = true;
    say(toLine(cells));
  };
}

/** Replaces what stands between the two markers in a page of the project. */
export function writeFigures(page, figures) {
  const path = join(import.meta.dirname, '../..', page);
  const marked = /(<!-- figures -->\n)[\s\S]*(<!-- end -->)/;
  fs.writeFileSync(
    path,
    fs.readFileSync(path, 'utf8').replace(marked, (_, start, end) => `${start}${figures}\n${end}`),
  );
}

export const count = (number) => number.toLocaleString('en-US');
export const ms = (time) => `${time.toFixed(Math.abs(time) < 100 ? 1 : 0)} ms`;
export const mb = (bytes) => `${(bytes / 1e6).toFixed(bytes < 1e7 ? 2 : 0)} MB`;
export const ratio = (ours, theirs) => `${(ours / theirs).toFixed(2)}×`;

/** Compares two results of `compare` by whole-process time, or by another `figure`, and names the peer. */
export function against(ours, peer, figure = 'wall') {
  if (!peer) return '';
  if (peer.skipped) return `Skipped: ${peer.skipped}`;
  return `${ratio(ours[figure], peer[figure])} \`${peer.name}\``;
}
