// AES-256-GCM from Node's own OpenSSL, between the caller's buffers. Node's calls allocate for every page, and the
// garbage collector then costs more than the cipher does.
#include <openssl/evp.h>

#include "addon.h"

enum { KEY_BYTES = 32, NONCE_BYTES = 12, TAG_BYTES = 16 };

// (key, label, plain, sealed). `sealed` is nonce, ciphertext and tag; to seal, the caller puts the nonce there.
static napi_value bind_gcm(napi_env env, napi_callback_info info, int sealing) {
  Call call = begin(env, info);
  Array key = array(&call, 0, napi_uint8_array), label = array(&call, 1, napi_uint8_array);
  Array plain = array(&call, 2, napi_uint8_array), sealed = array(&call, 3, napi_uint8_array);
  if (refused(&call, key.length == KEY_BYTES && sealed.length == NONCE_BYTES + plain.length + TAG_BYTES)) return NULL;
  uint8_t *nonce = sealed.data, *cipher = nonce + NONCE_BYTES, *tag = cipher + plain.length;

  // Looking the cipher up is slow, so it is named only the first time.
  bool is_new = !call.thread->cipher;
  if (is_new) call.thread->cipher = EVP_CIPHER_CTX_new();
  EVP_CIPHER_CTX *context = call.thread->cipher;
  int length;
  bool holds = context && EVP_CipherInit_ex(context, is_new ? EVP_aes_256_gcm() : NULL, NULL, key.data, nonce, sealing) &&
               EVP_CipherUpdate(context, NULL, &length, label.data, label.length) &&
               EVP_CipherUpdate(context, sealing ? cipher : plain.data, &length, sealing ? plain.data : cipher, plain.length) &&
               (sealing || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_SET_TAG, TAG_BYTES, tag)) &&
               EVP_CipherFinal_ex(context, tag, &length) &&
               (!sealing || EVP_CIPHER_CTX_ctrl(context, EVP_CTRL_GCM_GET_TAG, TAG_BYTES, tag));
  napi_value result = NULL;
  napi_get_boolean(env, holds, &result);
  return result;
}

BINDING(bind_seal) { return bind_gcm(env, info, 1); }
BINDING(bind_unseal) { return bind_gcm(env, info, 0); }

void free_cipher(Thread *thread) { EVP_CIPHER_CTX_free(thread->cipher); }

void export_seal(napi_env env, napi_value exports) {
  napi_property_descriptor all[] = {EXPORT("gcmSeal", bind_seal), EXPORT("gcmOpen", bind_unseal)};
  napi_define_properties(env, exports, sizeof all / sizeof all[0], all);
}
