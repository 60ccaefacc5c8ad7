// node --import kmdb/register app.js
import { install, loadParts, LOADS_ON_DEMAND } from './host/hook/install.js';

install(LOADS_ON_DEMAND ? undefined : await loadParts());
