// For ::load: a walker of the buffers that begin with text, and a dcmd that shows it.
//   > ::load examples/strings.js
//   > ::walk text | ::strings -n 20
export default ({ dcmd, walker, decimal, hex, left, DcmdError }) => {
  const textOf = (target, { addr, size }) => /^[ -~]*/.exec(Buffer.from(target.read(addr, size)).toString('latin1'))[0];

  const text = walker({
    name: 'text',
    summary: 'the allocated buffers that begin with four printable characters',
    start: 'none',
    *walk(target) {
      for (const buffer of target.allocated()) if (textOf(target, buffer).length >= 4) yield buffer.addr;
    },
  });

  const strings = dcmd({
    name: 'strings',
    summary: 'show the text at the start of a buffer',
    address: 'required',
    options: { n: decimal('length', 'at most so many characters') },
    *run({ target, dot, options }) {
      const buffer = target.bufferAt(dot);
      if (!buffer) throw new DcmdError('that is not a buffer');
      yield { addr: buffer.addr, text: textOf(target, buffer).slice(0, options.n) };
    },
    columns: { addr: hex('ADDR'), text: left('TEXT') },
    pipe: (row) => row.addr,
  });

  return { dcmds: [strings], walkers: [text] };
};
