// Passes over text that are too slow in Python: checking Matrix Market's entries, and writing numbers.
#pragma once
#include <Python.h>

#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <string>

namespace ncp {

// Counts lines that are spelled exactly as the format has them, with single spaces.
struct MarketEntries {
    int64_t count = 0;
    bool has_below = false, has_above = false, has_diagonal = false;

    // Whole lines, each with its line end. Returns whether all are clean.
    bool scan(const char* at, const char* end, bool has_place, bool has_value, bool is_whole) {
        if (at < end && end[-1] != '\n') return false;
        for (; at < end; ++count) {
            int64_t row = 0, column = 0;
            if (has_place && !(index(at, row) && *at++ == ' ' && index(at, column))) return false;
            if (has_place && has_value && *at++ != ' ') return false;
            if (has_value && !number(at, end, is_whole)) return false;
            at += *at == '\r';
            if (*at++ != '\n') return false;
            has_below |= row > column;
            has_above |= row < column;
            has_diagonal |= row == column;
        }
        return true;
    }

private:
    static bool is_digit(char c) { return c >= '0' && c <= '9'; }

    static bool index(const char*& at, int64_t& value) {
        for (int length = 0; is_digit(*at) && length < 10; ++length) value = 10 * value + (*at++ - '0');
        return value > 0;
    }

    static bool digits(const char*& at, const char* end) {
        constexpr uint64_t ONES = 0x0101010101010101;
        const char* const first = at;
        // Eight at a time: each byte has the high half 3, and a low half that 6 more does not carry out of.
        for (uint64_t word; end - at >= 8; at += 8) {
            std::memcpy(&word, at, 8);
            if ((word & 0xF0 * ONES) != 0x30 * ONES || ((word + 6 * ONES) & 0xF0 * ONES) != 0x30 * ONES)
                break;
        }
        while (is_digit(*at)) ++at;
        return at > first;
    }

    static bool number(const char*& at, const char* end, bool is_whole) {
        at += *at == '-';
        const char* const first = at;
        while (is_digit(*at)) ++at;
        if (is_whole || at == first) return at > first && at - first < 16;
        if (*at == '.') digits(++at, end);
        if (*at != 'e' && *at != 'E') return true;
        ++at;
        at += *at == '-' || *at == '+';
        const char* const exponent = at;
        while (is_digit(*at)) ++at;
        return at > exponent && at - exponent < 3;
    }
};

// As Python's repr does; NaN as nothing.
inline void append_number(std::string& text, double x) {
    if (std::isnan(x)) return;
#ifdef __cpp_lib_to_chars
    char buffer[40];
    const bool is_fixed = x == 0 || (std::abs(x) >= 1e-4 && std::abs(x) < 1e16);
    const char* end = std::to_chars(buffer, buffer + sizeof buffer, x,
                                    is_fixed ? std::chars_format::fixed : std::chars_format::scientific)
                          .ptr;
    text.append(buffer, end - buffer);
    if (is_fixed && x == std::floor(x)) text += ".0";
#else
    char* spelled = PyOS_double_to_string(x, 'r', 0, Py_DTSF_ADD_DOT_0, nullptr);
    if (!spelled) throw std::bad_alloc();
    text += spelled;
    PyMem_Free(spelled);
#endif
}

}  // namespace ncp
