import * as MemcachedError from "@effect-memcached/core/MemcachedError"

export const invalid = (message: string, cause?: unknown): MemcachedError.MemcachedError =>
  MemcachedError.make("InvalidArgument", message, { cause })
