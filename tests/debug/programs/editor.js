// usage: node editor.js CORONER SCHEMA SCENARIO. Drives the adapter as VS Code would, and checks each of its messages.
const assert = require('assert');
const { spawn, execFileSync } = require('child_process');
const fs = require('fs');
const Ajv = require('ajv-draft-04');
const { DebugClient } = require('@vscode/debugadapter-testsupport');

const [coroner, schemaPath, scenario] = process.argv.slice(2);
const schema = JSON.parse(fs.readFileSync(schemaPath));
const ajv = new Ajv({ strict: false, validateFormats: false }).addSchema(schema, 'dap');
const [program, path] = [`${process.cwd()}/program`, `${process.cwd()}/program.c`];
const line = (mark) => fs.readFileSync(path, 'utf8').split('\n').findIndex((text) => text.endsWith(`// ${mark}`)) + 1;

const adapter = spawn(coroner, ['dap'], { stdio: ['pipe', 'pipe', 'inherit'] });
const client = new DebugClient('', '', 'coroner');
client.defaultTimeout = 60000;
const dispatch = client.dispatch.bind(client);
let [sequence, output] = [0, ''];
client.dispatch = (body) => {
  const message = JSON.parse(body);
  const name = message.event ?? (message.success ? message.command : 'error');
  const definition = name[0].toUpperCase() + name.slice(1) + (message.event ? 'Event' : 'Response');
  assert(ajv.validate(`dap#/definitions/${definition}`, message), `${ajv.errorsText()} in ${body}`);
  assert.equal(message.seq, ++sequence);
  output += message.event === 'output' ? message.body.output : '';
  dispatch(body);
};
client.connect(adapter.stdout, adapter.stdin);

const ask = async (command, args) => (await client.send(command, args)).body;
const until = async (event, action) => (await Promise.all([client.waitForEvent(event), action()]))[0].body;
const begin = async (request, args) => {
  await client.initializeRequest();
  await until('initialized', () => ask(request, args));
};
let threadId;
const stop = async (command, reason) => {
  const stopped = await until('stopped', () => ask(command, { threadId }));
  assert.equal(stopped.reason, reason, output);
  threadId = stopped.threadId;
  return (await ask('stackTrace', { threadId })).stackFrames;
};
const open = async ({ variablesReference }, more) =>
  Object.fromEntries((await ask('variables', { variablesReference, ...more })).variables.map((one) => [one.name, one]));
const value = async (expression, frame, context = 'watch') => (await ask('evaluate', { expression, frameId: frame.id, context })).result;

const scenarios = {
  async tour() {
    await begin('launch', { program, args: ['fault'], stopOnEntry: true });
    const wanted = [{ line: line('cost'), condition: 'count > 2', hitCondition: '3' }, { line: line('base'), logMessage: 'n is {n}' }, { line: 9999 }];
    const { breakpoints } = await ask('setBreakpoints', { source: { path }, breakpoints: wanted });
    assert.deepEqual(breakpoints.map((one) => one.verified), [true, true, false]);
    await ask('setExceptionBreakpoints', { filters: ['cpp_throw'] });
    assert.equal((await stop('configurationDone', 'entry'))[0].line, line('first'));

    let frames = await stop('continue', 'breakpoint');
    assert.deepEqual(frames.map((frame) => [frame.name, frame.line, frame.source.path]), [['cost', line('cost'), path], ['main', line('loop'), path]]);
    assert.deepEqual((await ask('threads')).threads.map((thread) => thread.id), [threadId]);
    const [args, , registers] = (await ask('scopes', { frameId: frames[0].id })).scopes;
    const { item, count } = await open(args);
    assert.deepEqual([count.value, (await open(item)).price.value], ['5', '250']);
    assert.equal(Object.keys(await open((await open((await open(registers)).xmm0)).v4_float)).length, 4);
    assert.equal((await ask('setVariable', { variablesReference: item.variablesReference, name: 'price', value: 'count * 2' })).value, '10');
    await ask('setExpression', { expression: 'stock[1]', value: '77', frameId: frames[0].id });
    const stock = await ask('evaluate', { expression: 'stock', frameId: frames[0].id });
    assert.deepEqual(Object.values(await open(stock, { filter: 'indexed', start: 1, count: 2 })).map((one) => one.value), ['77', '3']);
    await ask('writeMemory', { memoryReference: stock.memoryReference, offset: 4, data: 'AQ==' });
    assert.equal((await ask('readMemory', { memoryReference: stock.memoryReference, count: 5 })).data, 'AQAAAAE=');
    assert.deepEqual([await value('count++', frames[0], 'hover'), await value('count', frames[0], 'repl'), await value('i', frames[1])], ['5', '5', '5']);
    assert.match(await value('bt', frames[0], 'repl'), /#1 .* main/);
    await assert.rejects(value('nothing', frames[0]), /there is no `nothing`/);
    assert.deepEqual((await ask('completions', { text: 'item->pr', column: 9, frameId: frames[0].id })).targets.map((one) => one.label).filter((label) => label !== 'print'), ['price']);
    const memoryReference = frames[0].instructionPointerReference;
    const { instructions } = await ask('disassemble', { memoryReference, instructionOffset: -50, instructionCount: 60 });
    assert.deepEqual([instructions.length, instructions[50].address, instructions[50].line], [60, memoryReference, line('cost')]);
    assert((await ask('modules', {})).modules.some((module) => module.name === 'libc.so.6'));

    await ask('setBreakpoints', { source: { path }, breakpoints: [wanted[1]] });
    assert.equal((await stop('stepIn', 'step'))[0].name, 'taxed (inlined)');
    await stop('stepOut', 'step');
    assert.equal((await stop('next', 'step'))[0].line, line('each'));
    const { dataId } = await ask('dataBreakpointInfo', { name: 'total' });
    await ask('setDataBreakpoints', { breakpoints: [{ dataId }] });
    await stop('continue', 'data breakpoint');
    assert.match(output, /n is 1/);
    await ask('setDataBreakpoints', { breakpoints: [] });
    await ask('setFunctionBreakpoints', { breakpoints: [{ name: 'halve' }] });
    frames = await stop('continue', 'function breakpoint');
    await ask('setInstructionBreakpoints', { breakpoints: [{ instructionReference: frames[1].instructionPointerReference }] });
    await stop('continue', 'instruction breakpoint');
    await stop('continue', 'exception');
    assert.match((await ask('exceptionInfo', { threadId })).description, /`hammer.next` is NULL/);
    assert.equal((await until('exited', () => ask('continue', { threadId }))).exitCode, 139);
  },

  async running() {
    await begin('launch', { program, env: { WORD: 'héllo' } });
    const changed = client.waitForEvent('breakpoint');
    assert(!(await ask('setFunctionBreakpoints', { breakpoints: [{ name: 'mkfifo' }] })).breakpoints[0].verified);
    await until('output', () => ask('configurationDone'));
    assert((await changed).body.breakpoint.verified);
    assert.equal(output, 'héllo\n');
    await stop('pause', 'pause');
    await until('continued', () => ask('evaluate', { expression: '> continue', context: 'repl' }));
    const stopped = await until('stopped', () => ask('setBreakpoints', { source: { path }, breakpoints: [{ line: line('spin') }] }));
    assert.equal(stopped.reason, 'breakpoint');
    await assert.rejects(ask('stepBack', { threadId }), /not supported/);
    await assert.rejects(ask('terminate', {}));
  },

  async dump() {
    assert.throws(() => execFileSync(coroner, ['run', '--dump', 'dump', '--', program, 'fault'], { stdio: 'ignore' }));
    await begin('attach', { core: 'dump' });
    assert.equal(await value('half.whole', (await stop('configurationDone', 'exception'))[0]), '3');
    await assert.rejects(ask('next', { threadId }), /dump/);
  },

  async remote() {
    await begin('attach', { connect: 'ticket' });
    await ask('setFunctionBreakpoints', { breakpoints: [{ name: 'halve' }] });
    assert.equal(await value('number', (await stop('configurationDone', 'function breakpoint'))[0]), '7');
    assert.equal((await until('exited', () => ask('continue', { threadId }))).exitCode, 64);
  },
};

scenarios[scenario]()
  .then(() => Promise.all([ask('disconnect', {}), new Promise((resolve) => adapter.on('exit', resolve))]))
  .then(([, status]) => process.exit(status), (error) => (console.error(error, output), process.exit(1)));
