// TLS 1.3 from Node's own OpenSSL, between the caller's buffers. Node's TLS sockets allocate a buffer for each record
// that comes, and the garbage collector then costs more than the cipher does. Nothing here does I/O.
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <stdlib.h>

#include "addon.h"

enum { RECORD_BYTES = 16384, MAX_NAME_BYTES = 256, MAX_CERTIFICATE_BYTES = 16384 };
static const char SUITES[] = "TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256";

typedef struct {
  SSL *ssl;            // NULL once it is closed
  const char *failure; // once set, nothing more is encrypted or decrypted
  uint32_t records_per_key;
  uint32_t records_sent, records_received; // since this end last asked for new keys
} Session;

// The handshake proves that the other end holds the key of its certificate. Whose key that is, the caller checks.
static int accept_any_issuer(X509_STORE_CTX *store, void *unused) { return 1; }

static bool use_identity(SSL_CTX *context, Array key_pem, Array certificate_pem) {
  BIO *key_text = BIO_new_mem_buf(key_pem.data, key_pem.length);
  BIO *certificate_text = BIO_new_mem_buf(certificate_pem.data, certificate_pem.length);
  EVP_PKEY *key = key_text ? PEM_read_bio_PrivateKey(key_text, NULL, NULL, "") : NULL;
  X509 *certificate = certificate_text ? PEM_read_bio_X509(certificate_text, NULL, NULL, "") : NULL;
  bool holds = key && certificate && SSL_CTX_use_cert_and_key(context, certificate, key, NULL, 1) == 1;
  EVP_PKEY_free(key);
  X509_free(certificate);
  BIO_free(key_text);
  BIO_free(certificate_text);
  return holds;
}

static SSL *new_ssl(Array key, Array certificate) {
  SSL_CTX *context = SSL_CTX_new(TLS_method());
  if (!context) return NULL;
  SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, NULL);
  SSL_CTX_set_cert_verify_callback(context, accept_any_issuer, NULL);
  SSL_CTX_set_max_cert_list(context, MAX_CERTIFICATE_BYTES);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  bool holds = SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) && SSL_CTX_set_ciphersuites(context, SUITES) &&
               SSL_CTX_set_num_tickets(context, 0) && use_identity(context, key, certificate);
  SSL *ssl = holds ? SSL_new(context) : NULL;
  SSL_CTX_free(context);
  if (!ssl) return NULL;
  SSL_set_bio(ssl, BIO_new(BIO_s_mem()), BIO_new(BIO_s_mem()));
  if (SSL_get_rbio(ssl) && SSL_get_wbio(ssl)) return ssl;
  SSL_free(ssl);
  return NULL;
}

// After a call that did not succeed. It leaves OpenSSL's queue of errors empty, since Node reads that too.
static void judge(Session *session, int result) {
  int error = SSL_get_error(session->ssl, result);
  const char *reason = ERR_reason_error_string(ERR_peek_error());
  if (error == SSL_ERROR_ZERO_RETURN) session->failure = "the peer closed the connection";
  else if (error != SSL_ERROR_WANT_READ) session->failure = reason ? reason : "TLS failed";
  ERR_clear_error();
}

// RFC 8446, section 4.6.3. The other end is asked to change its key too, since it may be one that never does so by
// itself. If OpenSSL refuses, because a message of the handshake is under way, the next record tries again.
static void update_keys_if_due(Session *session) {
  if (session->records_sent < session->records_per_key && session->records_received < session->records_per_key) return;
  if (SSL_key_update(session->ssl, SSL_KEY_UPDATE_REQUESTED) == 1) session->records_sent = session->records_received = 0;
  ERR_clear_error();
}

static void free_session(napi_env env, void *data, void *hint) {
  SSL_free(((Session *)data)->ssl);
  free(data);
}

static Session *session_of(Call *call) {
  Session *session = NULL;
  if (napi_get_value_external(call->env, call->args[0], (void **)&session) != napi_ok || !session->ssl) call->bad = true;
  return session;
}

// (key, certificate, server name, records per key): a client's session, or without a name a server's. Undefined if the
// identity is bad.
BINDING(bind_open) {
  Call call = begin(env, info);
  Array key = array(&call, 0, napi_uint8_array), certificate = array(&call, 1, napi_uint8_array);
  char name[MAX_NAME_BYTES];
  bool is_client = napi_get_value_string_latin1(env, call.args[2], name, sizeof name, NULL) == napi_ok;
  uint32_t records_per_key = integer(&call, 3, 1, INT32_MAX);
  if (refused(&call, true)) return NULL;
  Session *session = calloc(1, sizeof *session);
  if (!session) return NULL;
  session->records_per_key = records_per_key;
  SSL *ssl = session->ssl = new_ssl(key, certificate);
  bool holds = ssl && (!is_client || SSL_set_tlsext_host_name(ssl, name));
  ERR_clear_error();
  napi_value result = NULL;
  if (!holds || napi_create_external(env, session, free_session, NULL, &result) != napi_ok) {
    free_session(env, session, NULL);
    return NULL;
  }
  (is_client ? SSL_set_connect_state : SSL_set_accept_state)(ssl);
  int begun = SSL_do_handshake(ssl);
  if (begun <= 0) judge(session, begun);
  return result;
}

// (session, wire, plain): takes all of `wire`, and returns how much it has put in `plain`, which is a record longer.
BINDING(bind_decrypt) {
  Call call = begin(env, info);
  Session *session = session_of(&call);
  Array wire = array(&call, 1, napi_uint8_array), plain = array(&call, 2, napi_uint8_array);
  if (refused(&call, plain.length > wire.length + RECORD_BYTES)) return NULL;
  size_t filled = 0, got;
  ERR_clear_error();
  // A record at a time, so that what a session holds stays small, and in the processor's cache.
  for (size_t at = 0; at < wire.length && !session->failure; at += RECORD_BYTES) {
    int count = wire.length - at < RECORD_BYTES ? wire.length - at : RECORD_BYTES;
    if (BIO_write(SSL_get_rbio(session->ssl), (uint8_t *)wire.data + at, count) != count) {
      session->failure = "out of memory";
      break;
    }
    while (SSL_read_ex(session->ssl, (uint8_t *)plain.data + filled, plain.length - filled, &got)) {
      filled += got;
      session->records_received++;
    }
    judge(session, 0);
  }
  return number(&call, filled);
}

// (session, plain, wire): takes all of `plain`, and returns how much it has put in `wire`: first what the protocol
// itself has to say. Whatever finds no room there comes out with the next call.
BINDING(bind_encrypt) {
  Call call = begin(env, info);
  Session *session = session_of(&call);
  Array plain = array(&call, 1, napi_uint8_array), wire = array(&call, 2, napi_uint8_array);
  if (refused(&call, true)) return NULL;
  size_t filled = 0, taken = 0, count;
  ERR_clear_error();
  for (;;) {
    if (BIO_read_ex(SSL_get_wbio(session->ssl), (uint8_t *)wire.data + filled, wire.length - filled, &count)) filled += count;
    if (taken == plain.length || session->failure) return number(&call, filled);
    size_t wanted = plain.length - taken < RECORD_BYTES ? plain.length - taken : RECORD_BYTES;
    update_keys_if_due(session);
    if (SSL_write_ex(session->ssl, (uint8_t *)plain.data + taken, wanted, &count)) {
      taken += count;
      session->records_sent++;
    } else {
      session->failure = "it was written to before its handshake had ended";
      judge(session, 0);
    }
  }
}

BINDING(bind_failure) {
  Call call = begin(env, info);
  Session *session = session_of(&call);
  napi_value result = NULL;
  if (!refused(&call, true) && session->failure) napi_create_string_latin1(env, session->failure, NAPI_AUTO_LENGTH, &result);
  return result;
}

// In DER. Undefined until the handshake has ended well.
BINDING(bind_peer_certificate) {
  Call call = begin(env, info);
  Session *session = session_of(&call);
  if (refused(&call, true) || !SSL_is_init_finished(session->ssl)) return NULL;
  X509 *certificate = SSL_get0_peer_certificate(session->ssl);
  int length = certificate ? i2d_X509(certificate, NULL) : 0;
  uint8_t *der;
  napi_value result = NULL;
  if (length > 0 && napi_create_buffer(env, length, (void **)&der, &result) == napi_ok) i2d_X509(certificate, &der);
  return result;
}

// (session, label, secret): RFC 8446, section 7.5, with an empty context.
BINDING(bind_export) {
  Call call = begin(env, info);
  Session *session = session_of(&call);
  Array label = array(&call, 1, napi_uint8_array), secret = array(&call, 2, napi_uint8_array);
  refused(&call, !call.bad && SSL_is_init_finished(session->ssl) &&
                     SSL_export_keying_material(session->ssl, secret.data, secret.length, label.data, label.length, NULL, 0, 0) == 1);
  return NULL;
}

BINDING(bind_close_session) {
  Call call = begin(env, info);
  Session *session = session_of(&call);
  if (refused(&call, true)) return NULL;
  SSL_free(session->ssl);
  session->ssl = NULL;
  return NULL;
}

void export_tls(napi_env env, napi_value exports) {
  napi_property_descriptor all[] = {
      EXPORT("tlsOpen", bind_open),       EXPORT("tlsDecrypt", bind_decrypt),
      EXPORT("tlsEncrypt", bind_encrypt), EXPORT("tlsFailure", bind_failure),
      EXPORT("tlsExport", bind_export),   EXPORT("tlsPeerCertificate", bind_peer_certificate),
      EXPORT("tlsClose", bind_close_session),
  };
  napi_define_properties(env, exports, sizeof all / sizeof all[0], all);
}
