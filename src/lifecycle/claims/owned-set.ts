import { dirname } from 'node:path';
import type { Owned } from '../types.js';

/** What a thread owns, oldest first. It also knows what lies inside what, so that no disposal has to search it. */
export class OwnedSet extends Set<Owned> {
  readonly #byRoot = new Map<string | undefined, Owned>();
  readonly #inner = new Map<Owned, Set<Owned>>();

  override add(resource: Owned): this {
    const { root } = resource;
    if (root === undefined) return super.add(resource);
    for (const outer of this.around(root)) this.#inner.set(outer, (this.#inner.get(outer) ?? new Set()).add(resource));
    this.#byRoot.set(root, resource);
    return super.add(resource);
  }

  override delete(resource: Owned): boolean {
    if (!super.delete(resource)) return false;
    this.#byRoot.delete(resource.root);
    this.#inner.delete(resource);
    for (const outer of this.around(resource.root ?? '')) this.#inner.get(outer)?.delete(resource);
    return true;
  }

  /** Those whose root is `path` or a folder above it, nearest first. */
  around(path: string): Owned[] {
    const found: Owned[] = [];
    for (let folder = path; folder !== dirname(folder); folder = dirname(folder)) {
      const resource = this.#byRoot.get(folder);
      if (resource) found.push(resource);
    }
    return found;
  }

  /** Those that lie in `outer`, at any depth, newest first. */
  inside(outer: Owned): Owned[] {
    return [...(this.#inner.get(outer) ?? [])].reverse();
  }
}
