export { chinmina } from './chinmina.js';
export { developerHub } from './developer-hub.js';
export { json } from './json.js';
export { ocsf } from './ocsf.js';
export { pinniped } from './pinniped.js';
export { saagie } from './saagie.js';
