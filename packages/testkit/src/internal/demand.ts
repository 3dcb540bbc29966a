import * as Duration from "effect/Duration"
import * as Option from "effect/Option"
import * as Predicate from "effect/Predicate"

/** Throws at the control that was misused, since one that does nothing lets a test pass without its fault. */
export const demand = (holds: boolean, message: string): void => {
  if (!holds) throw new TypeError(message)
}

/** NaN for what is no duration. Effect reads NaN and `{ second: 5 }` as zero. */
export const toMillis = (input: Duration.Input): number => {
  const millis = Option.match(Duration.fromInput(input), { onNone: () => NaN, onSome: Duration.toMillis })
  if (millis !== 0 || Duration.isDuration(input) || Predicate.isString(input)) return millis
  const amounts: ReadonlyArray<unknown> = Predicate.isObjectKeyword(input) ? Object.values(input) : [input]
  return amounts.every((amount) => Number(amount) === 0) ? 0 : NaN
}
