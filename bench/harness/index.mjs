// What a section needs.
export * from './extractors.mjs';
export { flags } from './flags.mjs';
export { compare, DISK, DISKS, fastest, isInstalled, TMPFS } from './measure.mjs';
export { against, count, mb, ms, ratio, say, table, writeFigures } from './report.mjs';
export { archiveOf, cached, checkTree, digestOf, treeOf } from './workloads.mjs';
