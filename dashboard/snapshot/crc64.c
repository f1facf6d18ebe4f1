#include "dashboard/snapshot/crc64.h"

#include <endian.h>

#define REFLECTED_POLYNOMIAL UINT64_C(0x95AC9329AC4BC9B5)

/* tables[n][byte] is the checksum of that byte and n zeros, so a step can take eight bytes. */
static uint64_t tables[8][256];

__attribute__((constructor)) static void fill_tables(void)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        uint64_t sum = byte;
        for (int zeros = 0; zeros < 8; zeros++) {
            for (int bit = 0; bit < 8; bit++)
                sum = sum >> 1 ^ (sum & 1 ? REFLECTED_POLYNOMIAL : 0);
            tables[zeros][byte] = sum;
        }
    }
}

uint64_t crc64_add(uint64_t sum, struct slice bytes)
{
    size_t done = 0;
    for (; bytes.length - done >= 8; done += 8) {
        uint64_t word;
        memcpy(&word, bytes.data + done, 8);
        word = le64toh(word) ^ sum;
        sum = tables[7][word & 255] ^ tables[6][word >> 8 & 255] ^ tables[5][word >> 16 & 255] ^
              tables[4][word >> 24 & 255] ^ tables[3][word >> 32 & 255] ^
              tables[2][word >> 40 & 255] ^ tables[1][word >> 48 & 255] ^ tables[0][word >> 56];
    }
    for (; done < bytes.length; done++)
        sum = tables[0][(sum ^ (uint8_t)bytes.data[done]) & 255] ^ sum >> 8;
    return sum;
}
