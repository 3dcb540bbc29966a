/** PHP would read a larger integer as the nearest one that it has. */
export const checkInteger = <A extends number | bigint>(value: A): A => {
  if (BigInt.asIntN(64, BigInt(value)) !== BigInt(value)) throw new Error("PHP's integers have only 64 bits")
  return value
}

/** From 10^21 up a number is printed with an exponent. Below, a rounded one would pass for an exact integer. */
export const checkNested = (value: number | bigint): number | bigint => {
  if (typeof value === "bigint") return checkInteger(value)
  if (Math.abs(value) > Number.MAX_SAFE_INTEGER && Math.abs(value) < 1e21)
    throw new Error("a number beyond 2^53 is not exact, but PHP would take it for an integer. Use Schema.BigInt")
  return value
}
