import Memcached from "memcached"
import { RateLimiterMemcache } from "rate-limiter-flexible"
import { type Data, RATE_LIMIT } from "../data.ts"
import { callbackRunner, type Driver } from "../meter.ts"
import type { Job } from "../workloads.ts"

/** rate-limiter-flexible on the `memcached` package, which is the client that it takes. */
export const connect = ({ servers, workload }: Job, data: Data): Driver => {
  const limiter = new RateLimiterMemcache({
    storeClient: new Memcached([...servers], { poolSize: 1 }),
    points: RATE_LIMIT.tokens,
    duration: RATE_LIMIT.windowSeconds
  })
  const consume = (index: number, done: () => void): void =>
    void limiter.consume(data.keys[index]!).then(({ remainingPoints }) => {
      data.checkRemaining(index, remainingPoints)
      done()
    })
  return {
    run: callbackRunner(workload.inFlight, data.keys.length, consume),
    get: () => {
      throw new Error("A rate limiter serves no HTTP workload")
    },
    // Every count has been checked as it came.
    verify: async () => {}
  }
}
