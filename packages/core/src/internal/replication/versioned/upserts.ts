import type * as Command from "../../../Command.ts"
import type { MemcachedError } from "../../../MemcachedError.ts"
import type { Answer } from "../../backend/answers.ts"
import { type Call, noTiming } from "../../backend/call.ts"
import * as Replies from "../../backend/replies.ts"
import { replicaCalls, tooFewAcks, type WritePool } from "../writes.ts"
import type { VersionedReplica } from "./replica.ts"

export interface UpsertPool extends WritePool {
  readonly replicas: ReadonlyArray<VersionedReplica>
  readonly requestRepair: (key: string) => void
}

/** Sends an upsert to every replica, and waits for `setAcks`. Answers `Exists` if one of those has a newer version. */
export const upsert = (pool: UpsertPool, command: Command.Upsert, call: Call): void => {
  const { repairs, replicas, setAcks } = pool
  const { key, version } = command
  const sequence = ++pool.sequence
  const errors: Array<MemcachedError> = []
  let acknowledged = 0
  let mayHaveApplied = false
  let isStored = false
  let isRefused = false
  let isSettled = false

  const record = (replica: VersionedReplica, answer: Answer): void => {
    if (answer._tag === "MemcachedError") {
      errors.push(answer)
      mayHaveApplied ||= answer.mayHaveApplied
    } else {
      acknowledged++
      if (acknowledged === 1)
        for (const other of replicas) if (other !== replica) other.raiseMinVersion(key, { version, sequence })
      const minVersion = replica.minVersionOf(key)
      if (minVersion !== undefined && minVersion.version <= version) replica.dropMinVersion(key, minVersion)
      // A replica that missed an earlier, higher upsert accepts what the others would refuse, so count it as refused.
      const isOutdated = minVersion !== undefined && minVersion.version > version && minVersion.sequence < sequence
      isRefused ||= answer._tag !== "Stored" || isOutdated
      isStored ||= answer._tag === "Stored"
      mayHaveApplied ||= isStored
      if (answer._tag === "Stored") repairs.forgetGuess(key, replica)
      // One replica has a newer version than another has just taken, as after a restart.
      if (isStored && isRefused) pool.requestRepair(key)
    }
    const allAnswered = acknowledged + errors.length >= replicas.length
    if (isSettled || (acknowledged < setAcks && !allAnswered)) return
    isSettled = true
    if (acknowledged < setAcks) call.settle(tooFewAcks(errors, acknowledged, setAcks, mayHaveApplied), noTiming)
    else call.settle(isRefused ? Replies.exists : Replies.stored, noTiming)
  }

  const callFor = replicaCalls(call.rootCall)
  for (const replica of replicas) {
    const onAnswer = (answer: Answer): void => record(replica, answer)
    replica.upsert(command, sequence, callFor(onAnswer))
  }
}
