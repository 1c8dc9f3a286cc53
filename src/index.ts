/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />

export * from './archive/index.js';
export * from './core.js';
export * from './pack/index.js';
