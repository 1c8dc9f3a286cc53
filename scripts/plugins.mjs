// The source calls `require` where a synchronous function loads code on first use. These plugins give that call the
// right meaning in each of the two builds.
import { dirname, relative, resolve } from 'node:path';

/**
 * For the CommonJS build: `require('./x.js')` loads a chunk of its own at that call, as `import()` does. Left alone,
 * rolldown would put the code into the caller's chunk, and everyone would load the archive readers.
 */
export const requireAsChunk = {
  name: 'require-as-chunk',
  resolveId(specifier, importer, { kind }) {
    if (kind !== 'require-call' || !specifier.startsWith('.')) return null;
    const id = resolve(dirname(importer), specifier.replace(/\.js$/, '.ts'));
    const fileName = `chunk-${relative('src', id).slice(0, -3).replace(/[\\/]/g, '-')}.js`;
    this.emitFile({ type: 'chunk', id, fileName, preserveSignature: 'allow-extension' });
    return { id: `./${fileName}`, external: true };
  },
};

/**
 * For the ES build, where there is no `require`. A module of ours becomes an import, which a bundler can follow or
 * drop. A package must still load only at the call, since loading `tmp` adds a listener to the process. So its
 * `require` moves into a CommonJS file of one line, which every bundler understands.
 */
export const requireAsImport = {
  name: 'require-as-import',
  transform(code) {
    const imports = [];
    const rewritten = code.replace(/(?<![.\w])require\(\s*'([^']+)',?\s*\)/g, (_, specifier) => {
      const name = `required${imports.length}`;
      if (specifier.startsWith('.')) {
        imports.push(`import * as ${name} from '${specifier}';\n`);
        return name;
      }
      const fileName = `load-${specifier.replace(/\W/g, '-')}.cjs`;
      this.emitFile({ type: 'asset', fileName, source: `module.exports = () => require('${specifier}');\n` });
      imports.push(`import ${name} from '${resolve('src', fileName).replaceAll('\\', '/')}';\n`);
      return `${name}()`;
    });
    return imports.length > 0 ? imports.join('') + rewritten : null;
  },
  resolveId: (id) => (/\/load-[\w-]+\.cjs$/.test(id) ? { id, external: 'relative' } : null),
};
