import { hostProcess, IS_NODE } from '../../runtime/host.js';

const MEGABYTE: number = 2 ** 20;
/** Beyond this share of the heap, V8 does little but collect garbage, and soon ends the process. */
const FULL = 0.8;
/** An archive that takes less than this share is not the reason that the heap is full. */
const TO_BLAME = 1 / 3;
/** About what Node and this package keep in the heap by themselves. */
const BASE_USE: number = 8 * MEGABYTE;
/** Links, and entries that are left out, take more than the usual entry. */
const MOST_OVER_ESTIMATE = 1.3;

/** Whether the heap is nearly full, and an archive whose entries take about `ourBytes` of it is to blame. */
export function isFillingHeap(ourBytes: number): boolean {
  if (!IS_NODE) return false;
  const v8 = hostProcess.getBuiltinModule('node:v8');
  const { heap_size_limit: reportedLimit, used_heap_size: allUsed } = v8.getHeapStatistics();
  const limit = Math.min(chosenLimit(), reportedLimit);
  if (ourBytes < limit * TO_BLAME) return false;
  const oldSpaces = v8.getHeapSpaceStatistics().filter((space) => !space.space_name.startsWith('new_'));
  const oldUsed = oldSpaces.reduce((sum, space) => sum + space.space_used_size, 0);
  // From Node 24, the space for new objects is so large that the entries can wait there and then move all at once.
  const soonOld = Math.min(allUsed, BASE_USE + ourBytes * MOST_OVER_ESTIMATE);
  return Math.max(oldUsed, soonOld) > limit * FULL;
}

/** The limit that V8 reports includes its space for new objects, which can be most of a small heap. */
function chosenLimit(): number {
  const flags = [hostProcess.env.NODE_OPTIONS, ...hostProcess.execArgv].join(' ');
  const fromFlag = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  const ofWorker = hostProcess.getBuiltinModule('node:worker_threads').resourceLimits?.maxOldGenerationSizeMb;
  return (fromFlag || ofWorker || Infinity) * MEGABYTE;
}
