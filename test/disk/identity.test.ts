import fs from 'node:fs';
import { expect, test } from 'vitest';
import { hasIdentity, isSameFile } from '../../src/disk/identity.js';
import { inWork, plant } from '../support/sandbox.js';

const statsOf = (name, changes) => ({ ...fs.lstatSync(inWork(name), { bigint: true }), ...changes });

test('two files are not the same because both have the inode number 0', () => {
  plant('', { a: '', b: '' });
  expect([isSameFile(statsOf('a'), statsOf('a')), isSameFile(statsOf('a'), statsOf('b'))]).toEqual([true, false]);
  expect(isSameFile(statsOf('a', { ino: 0n }), statsOf('b', { ino: 0n }))).toBe(false);
});

test.each([
  [5n, '5', true],
  [4n, '5', false],
  [6n, '5', false],
  [0n, '0', false],
])('without inode numbers, a file born at %s and an identity born at %s match: %s', (birthtimeNs, born, expected) => {
  plant('', { a: '' });
  expect(hasIdentity(inWork('a'), statsOf('a', { ino: 0n, birthtimeNs }), { ino: '0', born })).toBe(expected);
});
