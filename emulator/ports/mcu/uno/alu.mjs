// The instructions that avr8js has wrong (AVR Instruction Set Manual). It takes the half carry from
// bit 0, has a few other flags wrong at their extremes, and gives CBI one cycle.

const SREG = 0x5f;
const [C, Z, N, V, S, H] = [1, 2, 4, 8, 16, 32];
const [ADDS, WITH_CARRY, STORES, SUBTRACTS] = [1, 2, 4, 8];

// By an opcode's top six bits
const [CPC, SBC, ADD, CP, SUB, ADC] = [1, 2, 3, 5, 6, 7];
const OF_REGISTERS = {
  [CPC]: SUBTRACTS | WITH_CARRY,
  [SBC]: SUBTRACTS | WITH_CARRY | STORES,
  [ADD]: ADDS | STORES,
  [CP]: SUBTRACTS,
  [SUB]: SUBTRACTS | STORES,
  [ADC]: ADDS | WITH_CARRY | STORES,
};
// By its top four
const [CPI, SBCI, SUBI] = [3, 4, 5];
const OF_A_CONSTANT = {
  [CPI]: OF_REGISTERS[CP],
  [SBCI]: OF_REGISTERS[SBC],
  [SUBI]: OF_REGISTERS[SUB],
};
const SUMS = Uint8Array.from(
  { length: 64 },
  (_, top) => OF_REGISTERS[top] ?? OF_A_CONSTANT[top >> 2],
);

const [NEG, SBIW, CBI, FMULSU] = [0x9401, 0x97, 0x98, 0x0388];

/** Run one instruction. `theirs` is avr8js's function for that. */
export function execute(cpu, theirs) {
  const { data } = cpu;
  const opcode = cpu.progMem[cpu.pc];
  const how = SUMS[opcode >> 10];
  const place = (opcode >> 4) & 31;
  if (how && opcode >> 12 >= CPI) {
    sum(cpu, how, place | 16, data[place | 16], (opcode & 15) | ((opcode >> 4) & 0xf0));
  } else if (how) {
    sum(cpu, how, place, data[place], data[(opcode & 15) | ((opcode >> 5) & 16)]);
  } else if ((opcode & 0xfe0f) === NEG) {
    sum(cpu, SUBTRACTS | STORES, place, 0, data[place]);
  } else {
    const flags = data[SREG];
    theirs(cpu);
    if (opcode >> 8 === SBIW) data[SREG] = (data[SREG] & ~H) | (flags & H);
    else if (opcode >> 8 === CBI) cpu.cycles++;
    else if ((opcode & 0xff88) === FMULSU)
      data[SREG] = (data[SREG] & ~Z) | (data[0] | data[1] ? 0 : Z);
  }
}

function sum(cpu, how, place, left, right) {
  const { data } = cpu;
  const before = data[SREG];
  const carry = how & WITH_CARRY ? before & C : 0;
  const whole = how & ADDS ? left + right + carry : left - right - carry;
  const carries = left ^ right ^ whole; // into each bit
  const [negative, overflow] = [(whole >> 7) & 1, ((carries >> 7) ^ (carries >> 8)) & 1];
  // A difference of several bytes is zero only if the earlier ones were.
  const zero = whole & 0xff ? 0 : how & SUBTRACTS && how & WITH_CARRY ? before & Z : Z;
  if (how & STORES) data[place] = whole;
  data[SREG] =
    (before & ~(C | Z | N | V | S | H)) |
    (carries & 0x100 ? C : 0) |
    zero |
    (negative * N) |
    (overflow * V) |
    ((negative ^ overflow) * S) |
    (carries & 0x10 ? H : 0);
  cpu.pc = (cpu.pc + 1) % cpu.progMem.length;
  cpu.cycles++;
}
