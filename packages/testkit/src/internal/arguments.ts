import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"

/** Throws for a bad argument. If it were ignored, a test could pass without the fault that it meant to inject. */
export const checkArgument = (isValid: boolean, message: string): void => {
  if (!isValid) throw new TypeError(message)
}

/** Returns NaN for an invalid duration, including NaN and `{ second: 5 }`, which Effect reads as zero. */
export const toMillis = (input: Duration.Input): number => {
  const millis = Option.match(Duration.fromInput(input), { onNone: () => NaN, onSome: Duration.toMillis })
  if (millis !== 0 || Duration.isDuration(input) || Predicate.isString(input)) return millis
  const amounts: ReadonlyArray<unknown> = Predicate.isObjectKeyword(input) ? Object.values(input) : [input]
  return amounts.every((amount) => Number(amount) === 0) ? 0 : NaN
}
