import { DCMDS } from '../mdb/dcmds/index.js';
import { Registry } from '../mdb/registry.js';
import { STDOUT, writeNow } from '../node/streams.js';

/** The names of each command's flags. */
type Commands = Map<string, string[]>;

const DCMD_WORDS = new Registry(DCMDS).names().flatMap((name) => (/^\w/.test(name) ? `::${name}` : []));

/** Zsh runs bash's script, once its own completion system is up. */
const ZSH_PRELUDE = `(( $+functions[compdef] )) || { autoload -U compinit && compinit }
autoload -U +X bashcompinit && bashcompinit
`;

/** Bash ends a word at a colon, so the word is taken from the line, and a dcmd is completed without its colons. */
function bash(commands: Commands): string {
  const cases = [...commands].map(
    ([name, flags]) => `    ${name}) words='${flags.map((flag) => `--${flag}`).join(' ')}' ;;`,
  );
  return `_kmdb() {
  local line=\${COMP_LINE:0:$COMP_POINT} words
  local word=\${line##* }
  case \${COMP_WORDS[1]} in
${cases.join('\n')}
  esac
  case $word in
    -*) COMPREPLY=($(compgen -W "$words" -- "$word")) ;;
    ::*)
      COMPREPLY=($(compgen -W '${DCMD_WORDS.join(' ')}' -- "$word"))
      [[ -z $ZSH_VERSION && $COMP_WORDBREAKS == *:* ]] && COMPREPLY=("\${COMPREPLY[@]#::}") ;;
    *) [[ $COMP_CWORD == 1 ]] && COMPREPLY=($(compgen -W '${[...commands.keys()].join(' ')}' -- "$word")) ;;
  esac
}
complete -o default -F _kmdb kmdb`;
}

function fish(commands: Commands): string {
  const flags = [...commands].flatMap(([name, all]) =>
    all.map((flag) => `complete -c kmdb -n '__fish_seen_subcommand_from ${name}' -l ${flag}`),
  );
  return [
    `complete -c kmdb -n __fish_use_subcommand -a '${[...commands.keys()].join(' ')}'`,
    `complete -c kmdb -n 'string match -q ":*" -- (commandline -ct)' -a '${DCMD_WORDS.join(' ')}'`,
    ...flags,
  ].join('\n');
}

export function printCompletion(shell: string, commands: Commands): void {
  const prelude = shell === 'zsh' ? ZSH_PRELUDE : '';
  writeNow(STDOUT, `${prelude}${(shell === 'fish' ? fish : bash)(commands)}\n`);
}
