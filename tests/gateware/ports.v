// Ports for the tests to move, and small designs behind some of them. ports.vhd is its twin.
`timescale 1ns / 1ps

// Reads a byte from 0x28 over inout ports, a quarter of a bit at each clock.
module reader (input clk, run, inout scl, sda, output reg [7:0] data, output reg done);
    // For each bit: START, the address and its ACK, the byte, a NACK, and STOP.
    localparam [0:19] SENT = 20'b0_01010001_1_11111111_1_0;
    reg scl_oe = 0, sda_oe = 0;
    reg [4:0] place = 0;
    reg [1:0] quarter = 0;
    assign scl = scl_oe ? 1'b0 : 1'bz;
    assign sda = sda_oe ? 1'b0 : 1'bz;

    always @(posedge clk)
        if (!run) {place, quarter, done, data} <= 0;
        else if (!done && (quarter != 2 || scl)) begin  // a chip may stretch the clock
            quarter <= quarter + 1;
            case (quarter)
                0: sda_oe <= !SENT[place];
                1: scl_oe <= 0;
                2: if (place >= 10 && place < 18) data <= {data[6:0], sda};
                3: if (place == 19) {sda_oe, done} <= 2'b01;
                   else {scl_oe, place} <= {1'b1, place + 5'd1};
            endcase
        end
endmodule

module ports (
    input scl, sda, scl_o, sda_o, sda_oe,
    input sck, sck_n, mosi, miso, cs, ldi, pin,
    input [3:0] wide, gpio_in,
    output [3:0] gpio_out,
    input [0:3] rising_in,
    output [7:4] upper_out,
    input clk, run,
    inout scl_pad, sda_pad,
    inout [1:0] pads,
    output [7:0] data, wrapped_data,
    output done, wrapped_done,
    input scl_level, sda_level,
    output scl_free, sda_free
);
    assign gpio_out = wide;
    assign upper_out = rising_in;
    assign pads[1] = sda_oe ? 1'b0 : 1'bz;
    reader core (clk, run, scl_pad, sda_pad, data, done);

`ifndef VERILATOR
    wire scl_wire, sda_wire;
    reader wrapped (clk, run, scl_wire, sda_wire, wrapped_data, wrapped_done);
    assign (weak0, weak1) scl_wire = scl_level;
    nmos (scl_free, scl_wire, 1'b1); pullup (scl_free);
    assign (weak0, weak1) sda_wire = sda_level;
    nmos (sda_free, sda_wire, 1'b1); pullup (sda_free);
`endif
endmodule
