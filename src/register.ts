// node --import kmdb/register app.js
import { install, loadParts, LOADS_ON_DEMAND } from './node/hook/install.js';

install(LOADS_ON_DEMAND ? undefined : await loadParts());
