import type { Traffic } from "./workloads.ts"

/** Long enough that the copies of rare keys have expired when the sequence starts again. */
const LENGTH = 2 ** 23
const SEED = 0x2545f491

/** The key of each call, and whether it writes. It is worked out beforehand, and is the same for every client. */
export class Sequence {
  readonly length: number
  /** Twice the key's index, plus 1 for a write. */
  readonly #calls: Uint32Array

  private constructor(calls: Uint32Array) {
    this.length = calls.length
    this.#calls = calls
  }

  static inOrder(keys: number): Sequence {
    return new Sequence(Uint32Array.from({ length: keys }, (_, index) => index * 2))
  }

  static random({ keys, writeShare, zipfExponent }: Traffic): Sequence {
    // Marsaglia's xorshift32, since `Math.random` takes no seed.
    let state = SEED
    const random = (): number => {
      state ^= state << 13
      state ^= state >>> 17
      state ^= state << 5
      return (state >>> 0) / 2 ** 32
    }

    let total = 0
    const cumulativeWeights = Float64Array.from({ length: keys }, (_, index) => (total += (index + 1) ** -zipfExponent))
    const randomIndex = (): number => {
      const target = random() * total
      let low = 0
      let high = keys - 1
      while (low < high) {
        const middle = (low + high) >>> 1
        if (cumulativeWeights[middle]! > target) high = middle
        else low = middle + 1
      }
      return low
    }
    return new Sequence(new Uint32Array(LENGTH).map(() => randomIndex() * 2 + Number(random() < writeShare)))
  }

  index(position: number): number {
    return this.#calls[position]! >>> 1
  }

  isWrite(position: number): boolean {
    return (this.#calls[position]! & 1) === 1
  }
}
