// Only needed inside this repository, where tempscope is not in node_modules.
export default { test: { cache: false, server: { deps: { external: [/\/dist\//] } } } };
