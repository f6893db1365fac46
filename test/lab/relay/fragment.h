#pragma once
#include <stddef.h>
#include <stdint.h>

#define MAX_FRAME_BYTES 2048

typedef void (*frame_sink)(void *context, const uint8_t *frame, size_t bytes);

/* Hands `sink` a TCP segment as IP fragments of `piece_bytes` each. Any other frame, or a short one, goes as it is. */
void fragment_tcp(const uint8_t *frame, size_t bytes, size_t piece_bytes, frame_sink sink, void *context);
