// What the N-API bindings share. A wrong argument throws; nothing reads or writes outside the caller's arrays.
#pragma once
#include <node_api.h>
#include <stdbool.h>

#include "loops.h"

typedef struct Poll Poll;

// One for each thread that loads the addon.
typedef struct {
  RematchTable *rematch_table;
  uint8_t *record_space;
  Poll *poll;
  struct evp_cipher_ctx_st *cipher;
} Thread;

typedef struct {
  napi_env env;
  napi_value args[6];
  Thread *thread;
  bool bad;
} Call;

typedef struct {
  void *data;
  size_t length; // in elements
} Array;

#define BINDING(name) static napi_value name(napi_env env, napi_callback_info info)
#define EXPORT(name, function) {name, NULL, function, NULL, NULL, NULL, napi_enumerable, NULL}

Call begin(napi_env env, napi_callback_info info);
int64_t integer(Call *call, int index, int64_t min, int64_t max);
Array array(Call *call, int index, napi_typedarray_type type);
// Throws and returns true if an argument was wrong, or `holds` is false.
bool refused(Call *call, bool holds);
napi_value number(Call *call, int64_t value);
napi_value boolean(Call *call, bool value);
// The result of a system call: its value, or minus errno.
napi_value outcome(Call *call, int64_t result);

enum { KEY_BYTES = 32, NONCE_BYTES = 12, TAG_BYTES = 16 };
// Seals or opens. `sealed` is nonce, ciphertext and tag; to seal, the caller puts the nonce there, and `plain` may be
// where the ciphertext goes. `context` is made at the first call, and is the caller's to free.
bool gcm(struct evp_cipher_ctx_st **context, bool sealing, const uint8_t *key, Array label, Array plain, uint8_t *sealed);

void export_loops(napi_env env, napi_value exports);
void export_sockets(napi_env env, napi_value exports);
void export_datagrams(napi_env env, napi_value exports);
void export_seal(napi_env env, napi_value exports);
void free_cipher(Thread *thread);
void export_tls(napi_env env, napi_value exports);
void export_records(napi_env env, napi_value exports);
void export_pages(napi_env env, napi_value exports);
void export_lookup(napi_env env, napi_value exports);
void export_memory(napi_env env, napi_value exports);
void export_poll(napi_env env, napi_value exports);
