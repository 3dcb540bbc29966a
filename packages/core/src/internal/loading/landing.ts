/** The work of a flight: load, store what may be stored, and free the leases of the rest. */
import * as Effect from "effect/Effect"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { storeOver } from "../backend/commands.ts"
import { mapCommands, type Path } from "../backend/path.ts"
import { attemptEach } from "../backend/slices.ts"
import type { Draft } from "../formats/values.ts"
import type { Flight, Landing, Landings, Seat } from "./flight.ts"
import { draftOf, type Job } from "./job.ts"
import { isUnsupported, release } from "./leases.ts"

interface Write {
  readonly seat: Seat
  readonly command: Command.Store
}

const asSet = (command: Command.Store): Command.Store => ({ ...command, mode: "set" })

const toWrite = (seat: Seat, draft: Draft): ReadonlyArray<Write> => {
  if (seat.storedKey === undefined || seat.isOutdated) return []
  const command = storeOver(seat.storedKey, seat.token, draft)
  return [{ seat, command: seat.isOccupied ? asSet(command) : command }]
}

/** Holds back the commands of outdated seats. A change may come until the last moment, as between two slices. */
const unlessOutdated = (path: Path, writes: ReadonlyArray<Write>): Path => {
  const seats = new Map(writes.map(({ command, seat }) => [command.key, seat]))
  return mapCommands(path, (command) =>
    seats.get(command.key)!.isOutdated ? MemcachedError.make("Contended", "The key has changed.") : command
  )
}

/** Gives the keys that failed. */
const storeAll = Effect.fnUntraced(function* (root: Path, writes: ReadonlyArray<Write>) {
  const path = unlessOutdated(root, writes)
  const faults = new Map<string, MemcachedError.MemcachedError>()
  const send = (some: ReadonlyArray<Write>) =>
    Effect.map(
      attemptEach(
        path,
        some.map(({ command }) => command)
      ),
      (outcomes) =>
        some.filter((write, index) => {
          const outcome = outcomes[index]!
          if (write.seat.isOutdated) return false
          if (isUnsupported(outcome) && write.command.mode === "add") return true
          if (outcome._tag === "MemcachedError") faults.set(write.seat.key, outcome)
          return false
        })
    )
  // Where there is no `add`, as on replicas, a look and a `set` come closest.
  const refused = yield* send(writes)
  const looks = yield* attemptEach(
    path,
    refused.map(({ command }): Command.Get => ({ _tag: "Get", key: command.key }))
  )
  const sets = refused.flatMap(({ command, seat }, index) => {
    const look = looks[index]!
    if (seat.isOutdated) return []
    if (look._tag === "MemcachedError") faults.set(seat.key, look)
    return look._tag === "Miss" ? { seat, command: asSet(command) } : []
  })
  yield* send(sets)
  return faults
})

const land = Effect.fnUntraced(function* <A, E, R>(
  job: Job<A, E, R>,
  seats: ReadonlyArray<Seat>,
  values: ReadonlyMap<string, A>
): Effect.fn.Return<Landings> {
  const landings = new Map<string, Landing>()
  const writes = seats.flatMap((seat) => {
    if (!values.has(seat.key)) return []
    const value = values.get(seat.key) as A
    const draft = draftOf(job, value)
    const isFault = "_tag" in draft
    landings.set(seat.key, { value, draft: isFault ? undefined : draft, fault: isFault ? draft : undefined })
    return isFault ? [] : toWrite(seat, draft)
  })
  for (const [key, fault] of yield* storeAll(job.root, writes)) landings.set(key, { ...landings.get(key)!, fault })
  const unfilled = seats.filter(({ key }) => !landings.has(key) || landings.get(key)!.fault !== undefined)
  yield* release(
    job,
    unfilled.map(({ lease }) => lease)
  )
  return landings
})

/** Must be started uninterruptibly. Once there are values they are stored, even if nobody waits any more. */
export const fly = <A, E, R>(job: Job<A, E, R>, flight: Flight): Effect.Effect<Landings, unknown, R> => {
  const { seats } = flight
  const load = Effect.suspend(() => job.load(seats.map(({ key }) => key)))
  return Effect.map(load, (values) => {
    flight.finish()
    return values
  }).pipe(
    Effect.interruptible,
    Effect.flatMap((values) => land(job, seats, values)),
    Effect.onError(() =>
      release(
        job,
        seats.map(({ lease }) => lease)
      )
    )
  )
}
