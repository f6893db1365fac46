// How the C allocator trades speed for size. Both calls do nothing without glibc.
#include <malloc.h>

#include "addon.h"

// By default glibc grows and shrinks a thread's heap by single pages, and a busy thread pays for each with a fault.
BINDING(bind_tune_heap) {
#ifdef __GLIBC__
  mallopt(M_TOP_PAD, 1 << 20);
  mallopt(M_MMAP_THRESHOLD, 1 << 20);
  mallopt(M_TRIM_THRESHOLD, 4 << 20);
#endif
  return NULL;
}

BINDING(bind_trim_heap) {
#ifdef __GLIBC__
  malloc_trim(0);
#endif
  return NULL;
}

void export_memory(napi_env env, napi_value exports) {
  napi_property_descriptor all[] = {EXPORT("tuneHeap", bind_tune_heap), EXPORT("trimHeap", bind_trim_heap)};
  napi_define_properties(env, exports, sizeof all / sizeof all[0], all);
}
