// The fields of an .nl file, as text or in binary. Errors name the line, or the byte.
#pragma once
#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <stdexcept>
#include <string>

namespace ncp::algebra {

// A sound file, with a model that ncpcore does not solve.
struct Refusal {
    std::string cause;
};

class NlInput {
public:
    bool is_binary = false, is_swapped = false;
    bool has_short_operators = false, has_long_indices = false;  // in binary

    NlInput(const char* content, size_t size) : begin(content), at(content), end(content + size) {}

    size_t left() const { return end - at; }

    [[noreturn]] void fail(const std::string& cause) const { throw std::invalid_argument(place() + cause); }
    [[noreturn]] void refuse(const std::string& cause) const { throw Refusal{place() + cause}; }

    bool is_finished() {
        while (!is_binary && at < end && is_space(*at)) line += *at++ == '\n';
        return at == end;
    }

    char letter() {
        if (!is_binary) skip_blanks();
        need(1);
        return *at++;
    }

    bool has_field() {
        skip_blanks();
        return at < end && *at != '\n' && *at != '#';
    }

    void end_line() {
        if (is_binary) return;
        if (has_field() && *at != '#') fail("the line goes on with " + printable(word()));
        at = std::find(at, end, '\n');
        need(1);
        ++at;
        ++line;
    }

    void skip_line() {
        at = std::find(at, end, '\n');
        end_line();
    }

    int64_t integer(const char* what) {
        return !is_binary ? whole(what) : has_long_indices ? raw<int64_t>() : raw<int32_t>();
    }

    int64_t operator_code() { return has_short_operators ? raw<int16_t>() : integer("an operator's number"); }

    // From 0 up to, but without, the limit.
    int index(const char* what, int64_t limit) {
        const int64_t value = integer(what);
        if (value < 0 || value >= limit)
            fail(std::string(what) + " is " + std::to_string(value) + ", but must be at least 0 and below " +
                 std::to_string(limit));
        return value;
    }

    // Of things that follow, each of which takes at least a byte.
    int count(const char* what) {
        const int value = index(what, INT32_MAX);
        if (size_t(value) > left())
            fail(std::string(what) + " is " + std::to_string(value) +
                 ", more than the file holds; is it cut short?");
        return value;
    }

    template <class Stored = double>
    double number() {
        const double value = is_binary ? raw<Stored>() : decimal();
        if (std::isnan(value)) fail("a number is NaN");
        return value;
    }

    double finite_number() {
        const double value = number();
        if (std::isinf(value)) fail("a number is infinite");
        return value;
    }

    std::string name() {
        if (!is_binary) return printable(word());
        const int length = raw<int32_t>();
        need(uint32_t(length));
        at += length;
        return printable({at - length, size_t(length)});
    }

    static std::string printable(std::string_view text) {
        std::string own(text.substr(0, 60));
        std::replace_if(own.begin(), own.end(), [](char c) { return c < ' ' || c > '~'; }, '?');
        return "'" + own + "'";
    }

private:
    const char *begin, *at, *end;
    size_t line = 1;

    std::string place() const {
        return (is_binary ? "byte " + std::to_string(at - begin) : "line " + std::to_string(line)) + ": ";
    }

    static bool is_space(char c) { return c == ' ' || c == '\t' || c == '\r' || c == '\n'; }

    void skip_blanks() {
        while (at < end && *at != '\n' && is_space(*at)) ++at;
    }

    void need(size_t bytes) const {
        if (left() < bytes) fail("the file ends too early");
    }

    std::string_view word() {
        skip_blanks();
        need(1);
        const char* first = at;
        while (at < end && !is_space(*at) && *at != '#') ++at;
        return {first, size_t(at - first)};
    }

    template <class Stored>
    Stored raw() {
        need(sizeof(Stored));
        char bytes[sizeof(Stored)];
        std::memcpy(bytes, at, sizeof bytes);
        if (is_swapped) std::reverse(bytes, bytes + sizeof bytes);
        at += sizeof bytes;
        Stored value;
        std::memcpy(&value, bytes, sizeof bytes);
        return value;
    }

    int64_t whole(const char* what) {
        const std::string_view text = word();
        int64_t value = 0;
        const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), value);
        if (error != std::errc() || stop != text.data() + text.size())
            fail(std::string(what) + " must be a whole number, but is " + printable(text));
        return value;
    }

    double decimal() {
        const std::string_view text = word();
        double value = 0;
#ifdef __cpp_lib_to_chars
        const auto [stop, error] = std::from_chars(text.data(), text.data() + text.size(), value);
        if (error == std::errc() && stop == text.data() + text.size()) return value;
#endif
        // Slower, but it takes a plus sign and numbers out of range.
        const std::string own(text);
        char* rest;
        value = std::strtod(own.c_str(), &rest);
        if (own.empty() || rest != own.c_str() + own.size()) fail(printable(text) + " is not a number");
        return value;
    }
};

}  // namespace ncp::algebra
