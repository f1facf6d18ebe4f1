#include "common/slot.h"

enum {
    CRC_POLYNOMIAL = 0x1021,
    CRC_STRIDE = 4,
};

/* crc_tables[n][b] is the CRC of byte b followed by n zeros. With them, the look-ups for
 * CRC_STRIDE bytes do not wait for each other. */
static uint16_t crc_tables[CRC_STRIDE][256];

__attribute__((constructor)) static void build_crc_tables(void)
{
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned crc = byte << 8;
        for (int zeros = 0; zeros < CRC_STRIDE; zeros++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc & 0x8000 ? (crc << 1) ^ CRC_POLYNOMIAL : crc << 1;
            crc_tables[zeros][byte] = (uint16_t)crc;
        }
    }
}

static unsigned crc16(const char *data, size_t length)
{
    const unsigned char *next = (const unsigned char *)data;
    unsigned crc = 0;
    for (; length >= CRC_STRIDE; length -= CRC_STRIDE, next += CRC_STRIDE)
        crc = crc_tables[3][next[0] ^ (crc >> 8)] ^ crc_tables[2][next[1] ^ (crc & 0xff)] ^
              crc_tables[1][next[2]] ^ crc_tables[0][next[3]];
    for (; length > 0; length--, next++)
        crc = ((crc << 8) & 0xffff) ^ crc_tables[0][*next ^ (crc >> 8)];
    return crc;
}

unsigned slot_of_key(struct slice key)
{
    const char *open = memchr(key.data, '{', key.length);
    if (open) {
        const char *tag = open + 1;
        const char *close = memchr(tag, '}', key.data + key.length - tag);
        if (close && close > tag)
            key = (struct slice){tag, close - tag};
    }
    return crc16(key.data, key.length) % SLOT_COUNT;
}

unsigned slot_of_database(int database)
{
    char digits[sizeof("2147483647")];
    char *end = digits + sizeof(digits), *start = end;
    do
        *--start = (char)('0' + database % 10);
    while ((database /= 10) > 0);
    return slot_of_key((struct slice){start, end - start});
}
