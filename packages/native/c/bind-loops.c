#include <stdlib.h>

#include "addon.h"

BINDING(bind_cut) {
  Call call = begin(env, info);
  Array bytes = array(&call, 0, napi_uint8_array), ends = array(&call, 2, napi_uint32_array);
  uint32_t mean = integer(&call, 1, 4 * WINDOW, 1 << 24);
  if (refused(&call, true)) return NULL;
  return number(&call, cut(bytes.data, bytes.length, mean, ends.data, ends.length));
}

BINDING(bind_sign) {
  Call call = begin(env, info);
  Array bytes = array(&call, 0, napi_uint8_array), ends = array(&call, 1, napi_uint32_array);
  Array signatures = array(&call, 2, napi_uint8_array);
  const uint32_t *end = ends.data;
  bool fits = signatures.length >= ends.length * SIGNATURE_BYTES;
  for (size_t i = 0; i < ends.length; i++) fits &= end[i] <= bytes.length && (!i || end[i] >= end[i - 1]);
  if (!refused(&call, fits)) sign(bytes.data, end, ends.length, signatures.data);
  return NULL;
}

static napi_value bind_match(napi_env env, napi_callback_info info, bool forward) {
  Call call = begin(env, info);
  Array a = array(&call, 0, napi_uint8_array), b = array(&call, 2, napi_uint8_array);
  size_t a_at = integer(&call, 1, 0, a.length), b_at = integer(&call, 3, 0, b.length);
  size_t limit = integer(&call, 4, 0, INT64_MAX);
  if (refused(&call, true)) return NULL;
  size_t a_room = forward ? a.length - a_at : a_at, b_room = forward ? b.length - b_at : b_at;
  if (a_room < limit) limit = a_room;
  if (b_room < limit) limit = b_room;
  return number(&call, (forward ? match_forward : match_backward)((uint8_t *)a.data + a_at, (uint8_t *)b.data + b_at, limit));
}

BINDING(bind_match_forward) { return bind_match(env, info, true); }
BINDING(bind_match_backward) { return bind_match(env, info, false); }

BINDING(bind_rematch) {
  Call call = begin(env, info);
  Array reference = array(&call, 0, napi_uint8_array), target = array(&call, 1, napi_uint8_array);
  int64_t distance = integer(&call, 2, INT32_MIN, INT32_MAX);
  size_t stride = integer(&call, 3, REMATCH_MIN_STRIDE, ROLL_TILE);
  Array matches = array(&call, 4, napi_uint32_array);
  RematchTable **table = &call.thread->rematch_table;
  if (!*table) *table = malloc(sizeof **table);
  if (refused(&call, *table && reference.length <= REMATCH_MAX_REFERENCE && ROLL_TILE % stride == 0)) return NULL;
  return number(&call, rematch(*table, reference.data, reference.length, target.data, target.length, distance, stride,
                               matches.data, matches.length / 3));
}

BINDING(bind_crc32c) {
  Call call = begin(env, info);
  Array bytes = array(&call, 0, napi_uint8_array);
  uint32_t seed = integer(&call, 1, 0, UINT32_MAX);
  return refused(&call, true) ? NULL : number(&call, crc32c(bytes.data, bytes.length, seed));
}

void export_loops(napi_env env, napi_value exports) {
  napi_property_descriptor all[] = {
      EXPORT("cut", bind_cut),
      EXPORT("sign", bind_sign),
      EXPORT("matchForward", bind_match_forward),
      EXPORT("matchBackward", bind_match_backward),
      EXPORT("rematch", bind_rematch),
      EXPORT("crc32c", bind_crc32c),
  };
  napi_define_properties(env, exports, sizeof all / sizeof all[0], all);
}
