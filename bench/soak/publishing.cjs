// What the racing publishers write, and how a whole tree is told from a broken one.
const fs = require('node:fs');
const { createZip, extract, symlink, TempDir } = require('../../dist/index.js');

const NAMES = ['a', 'b', 'deep/c', 'deep/er/d'];
const treeOf = (version) => ({ ...Object.fromEntries(NAMES.map((name) => [name, version])), link: symlink(version) });

/** A whole tree also has a folder that is named after its version, so that each replacement adds and removes one. */
const persisting = (options) => (path, version) =>
  TempDir.createSync({ files: { ...treeOf(version), [`only-${version}/x`]: version } }).persist(path, options);
const [swap, update] = [{ overwrite: true }, { update: true }].map(persisting);
const merge = (path, version) => extract(createZip(treeOf(version)), path, { overwrite: true });

exports.DESTINATIONS = { swapped: [swap], updated: [update], merged: [merge], all: [swap, update, merge] };

exports.publish = (site, name, version) => {
  const ways = exports.DESTINATIONS[name];
  return ways[Math.floor(Math.random() * ways.length)](`${site}/${name}`, version);
};

/** For a tree that a call has just finished. A merge leaves the extra folders of earlier calls. */
exports.problemsIn = (path) => {
  try {
    const versions = new Set([
      fs.readlinkSync(`${path}/link`),
      ...NAMES.map((name) => fs.readFileSync(`${path}/${name}`, 'utf8')),
    ]);
    const extras = /swapped|updated/.test(path) ? fs.readdirSync(path).filter((name) => name.startsWith('only-')) : [];
    if (extras.length > 0) versions.add(fs.readFileSync(`${path}/${extras[0]}/x`, 'utf8'));
    return versions.size === 1 && extras.length <= 1 ? [] : [`${path} has ${[...versions, ...extras].join(', ')}`];
  } catch (error) {
    return [error.message];
  }
};
