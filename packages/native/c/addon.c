#include "addon.h"

#include <errno.h>
#include <stdlib.h>

Call begin(napi_env env, napi_callback_info info) {
  Call call = {.env = env};
  size_t count = sizeof call.args / sizeof call.args[0];
  napi_get_cb_info(env, info, &count, call.args, NULL, NULL);
  napi_get_instance_data(env, (void **)&call.thread);
  return call;
}

int64_t integer(Call *call, int index, int64_t min, int64_t max) {
  int64_t value = min;
  if (napi_get_value_int64(call->env, call->args[index], &value) == napi_ok && value >= min && value <= max) return value;
  call->bad = true;
  return min;
}

Array array(Call *call, int index, napi_typedarray_type type) {
  static uint64_t nothing; // an empty array may have no memory at all
  Array found = {0};
  napi_typedarray_type actual;
  napi_status status = napi_get_typedarray_info(call->env, call->args[index], &actual, &found.length, &found.data, NULL, NULL);
  if (status != napi_ok || actual != type || found.length > INT32_MAX) call->bad = true;
  return call->bad || !found.length ? (Array){&nothing, 0} : found;
}

bool refused(Call *call, bool holds) {
  if (!call->bad && holds) return false;
  napi_throw_range_error(call->env, NULL, "wrong argument to the native addon");
  return true;
}

napi_value number(Call *call, int64_t value) {
  napi_value result = NULL;
  napi_create_int64(call->env, value, &result);
  return result;
}

napi_value boolean(Call *call, bool value) {
  napi_value result = NULL;
  napi_get_boolean(call->env, value, &result);
  return result;
}

napi_value outcome(Call *call, int64_t result) { return number(call, result < 0 ? -errno : result); }

static void free_thread(napi_env env, void *data, void *hint) {
  Thread *thread = data;
  free(thread->rematch_table);
  free(thread->record_space);
  free_cipher(thread);
  free(thread);
}

NAPI_MODULE_INIT() {
  Thread *thread = calloc(1, sizeof *thread);
  if (!thread) return NULL;
  napi_set_instance_data(env, thread, free_thread, NULL);
  export_loops(env, exports);
  export_sockets(env, exports);
  export_datagrams(env, exports);
  export_seal(env, exports);
  export_tls(env, exports);
  export_records(env, exports);
  export_pages(env, exports);
  export_lookup(env, exports);
  export_memory(env, exports);
  export_poll(env, exports);
  return exports;
}
