export const IS_WINDOWS: boolean = process.platform === 'win32';
export const IS_LINUX: boolean = process.platform === 'linux' || process.platform === 'android';
