export const range = (count: number) => Array.from({ length: count }, (_, index) => index)

/** Seeded random choices (xorshift32). */
export const dice = (seed: number) => {
  let state = Math.imul(seed + 1, 0x9e3779b9) || 1
  const below = (bound: number) => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return Math.floor(((state >>> 0) / 2 ** 32) * bound)
  }
  return {
    below,
    pick: (choices) => choices[below(choices.length)],
    bytes: (size) => Uint8Array.from(range(size), () => below(256))
  }
}
