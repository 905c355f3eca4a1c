// Two SoapySDR drivers. "hackrf" has one analogue filter, which a change of rate closes while the getter goes on
// telling the old width. "plain" is any other radio: 12 bits, rates in whole kHz, and a filter that follows the rate.
//
// Device arguments: tones (in Hz, between spaces), board, fault, and careless (the search ignores the serial).

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>
#include <cstring>
#include <thread>

#include "air.hpp"

using SoapySDR::Kwargs;
using Names = std::vector<std::string>;

namespace {

constexpr size_t TRANSFER = 1 << 17;
constexpr double SETTLING_S = 0.005, FAULT_S = 0.3;

void pause_s(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds)); }

class Radio : public SoapySDR::Device {
    Kwargs args;
    const bool hackrf;
    Air air;
    double told_width_hz = 0, filter_hz = 0, gain_db = 0, fault_s = FAULT_S;
    bool automatic_gain = true;
    std::vector<char> transfer;  // outlives a pause of the stream, as the real module's remainder does
    size_t handed = 0;

  public:
    explicit Radio(const Kwargs &given) : args(given), hackrf(args["driver"] == "hackrf") { air.plant(args["tones"]); }

    std::string getHardwareKey() const override { return args.count("board") ? args.at("board") : "HackRF One"; }
    Kwargs getHardwareInfo() const override { return {{"serial", args.at("serial")}}; }
    size_t getNumChannels(int) const override { return 1; }
    Names listAntennas(int, size_t) const override { return {"TX/RX"}; }

    Names listGains(int, size_t) const override { return {"LNA", "VGA"}; }
    bool hasGainMode(int, size_t) const override { return !hackrf; }
    void setGainMode(int, size_t, bool automatic) override { automatic_gain = automatic; }
    void setGain(int, size_t, double db) override { gain_db = db; }
    void setGain(int, size_t, const std::string &, double db) override { gain_db += db; }

    void setFrequency(int, size_t, double hz, const Kwargs &) override { air.center_hz = hz; }
    double getFrequency(int, size_t) const override { return air.center_hz; }
    void setSampleRate(int, size_t, double hz) override {
        air.rate_hz = hackrf ? hz : 1000 * std::round(hz / 1000);
        filter_hz = 0.75 * hz;
    }
    double getSampleRate(int, size_t) const override { return air.rate_hz; }
    void setBandwidth(int, size_t, double hz) override { told_width_hz = filter_hz = hz; }
    double getBandwidth(int, size_t) const override { return told_width_hz; }
    std::vector<double> listBandwidths(int, size_t) const override { return {1.75e6, 10e6, 28e6}; }

    Names getStreamFormats(int, size_t) const override { return {hackrf ? SOAPY_SDR_CS8 : SOAPY_SDR_CF32}; }
    SoapySDR::Stream *setupStream(
        int, const std::string &format, const std::vector<size_t> &, const Kwargs &
    ) override {
        if (format != getStreamFormats(0, 0)[0]) throw std::runtime_error("no such format");
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    void closeStream(SoapySDR::Stream *) override { transfer.clear(), handed = 0; }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return hackrf ? TRANSFER : 4096; }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return 0; }
    int activateStream(SoapySDR::Stream *, int, long long, size_t) override {
        const bool decimates = !hackrf || getHardwareKey() == "HackRF Pro";
        air.width_hz = decimates ? std::min(filter_hz, air.rate_hz) : filter_hz;
        air.amplitude = !hackrf && automatic_gain ? 0.9 : 0.2 * std::pow(10, (gain_db - 30) / 20);
        air.start();
        if (args["fault"] == "slow-start") air.started_s += 0.8;
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &, long long &, long limit_us) override {
        const std::string fault = args["fault"];
        const size_t sample_bytes = hackrf ? 2 : 8, count = getStreamMTU(nullptr);
        if (handed == transfer.size()) {
            const bool due = air.taken > fault_s * air.rate_hz;
            if (due && fault == "error") return SOAPY_SDR_STREAM_ERROR;
            if (due && (fault == "overflow" || fault == "overflows")) {
                air.taken += 12345;  // too few for the time stamps to show
                fault_s += fault == "overflow" ? INFINITY : 0.8;
                return SOAPY_SDR_OVERFLOW;
            }
            const double wait_s = due && fault == "unplug" ? INFINITY : air.wait_s(count);
            pause_s(std::min(wait_s, limit_us / 1e6));
            if (wait_s > limit_us / 1e6) return SOAPY_SDR_TIMEOUT;
            fetch(count, sample_bytes);
        }
        std::memset(buffers[0], 0x7f, room * sample_bytes);  // what lies past the count is not samples
        const size_t most = fault == "short" ? room / 3 + 1 : room;
        const size_t bytes = std::min(most * sample_bytes, transfer.size() - handed);
        std::memcpy(buffers[0], &transfer[handed], bytes);
        handed += bytes;
        return bytes / sample_bytes;
    }

  private:
    void fetch(size_t count, size_t sample_bytes) {
        const size_t unsettled = air.taken ? 0 : std::min(count, size_t(SETTLING_S * air.rate_hz));
        transfer.resize(count * sample_bytes), handed = 0;
        if (hackrf) air.fill(reinterpret_cast<int8_t *>(transfer.data()), count, 0, 128);
        else {
            float *parts = reinterpret_cast<float *>(transfer.data());
            air.fill(parts, count, 0, 2048);
            for (size_t i = 0; i < 2 * count; i++) parts[i] /= 2048;
        }
        std::memset(transfer.data(), 0, unsettled * sample_bytes);
    }
};

SoapySDR::KwargsList find(const Kwargs &args) {
    SoapySDR::KwargsList found;
    for (const char *serial : {"a1", "b2", "c3"})
        if (!args.count("serial") || args.at("serial") == serial || args.count("careless")) {
            found.push_back(args);
            found.back()["serial"] = serial;
        }
    return found;
}

SoapySDR::Device *make(const Kwargs &args) { return new Radio(args); }

SoapySDR::Registry hackrf_entry("hackrf", find, make, SOAPY_SDR_ABI_VERSION);
SoapySDR::Registry plain_entry("plain", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
