/**
 * The keys of namespaces, version 1. Names are percent-encoded, so none holds a separator.
 *
 *     ns1/<name>                              the generation
 *     ns1/<name>:<generation>:<key>           an item
 *     ns1/<name>:<generation>/<child>         a nested namespace's generation, and so on
 */
import * as Base64Url from "effect/encoding/Base64Url"

export const encodeName = (name: string): string => encodeURIComponent(name)

/** Random, because a counter would restart after an eviction and bring flushed items back. */
export const newGeneration = (): string => Base64Url.encode(crypto.getRandomValues(new Uint8Array(8)))

/** Eight bytes make 11 characters of base64url. */
export const isGeneration = (text: string): boolean => /^[\w-]{11}$/.test(text)

/** The common start of the keys of a namespace's items and children. Undefined outside any namespace. */
export type Stem = string | undefined

export const generationKey = (parent: Stem, encodedName: string): string => `${parent ?? "ns1"}/${encodedName}`

export const stemOf = (ownGenerationKey: string, generation: string): string => `${ownGenerationKey}:${generation}`

export const itemPrefix = (stem: string): string => `${stem}:`
