-- Ports for the tests to move, and small designs behind some of them. ports.v is its twin.

-- Reads a byte from 0x28 over inout ports, a quarter of a bit at each clock.
library ieee;
use ieee.std_logic_1164.all;

entity reader is
    port (
        clk, run : in std_logic;
        scl, sda : inout std_logic;
        data : buffer std_logic_vector(7 downto 0);
        done : buffer std_logic
    );
end;

architecture rtl of reader is
    -- For each bit: START, the address and its ACK, the byte, a NACK, and STOP.
    constant SENT : std_logic_vector(0 to 19) := b"0_01010001_1_11111111_1_0";
    signal scl_oe, sda_oe : std_logic := '0';
    signal place, quarter : natural := 0;
begin
    scl <= '0' when scl_oe = '1' else 'Z';
    sda <= '0' when sda_oe = '1' else 'Z';

    process (clk) begin
        if rising_edge(clk) then
            if run = '0' then
                place <= 0; quarter <= 0; done <= '0'; data <= x"00";
            elsif done = '0' and (quarter /= 2 or to_x01(scl) = '1') then  -- a chip may stretch
                quarter <= (quarter + 1) mod 4;
                if quarter = 0 then sda_oe <= not SENT(place);
                elsif quarter = 1 then scl_oe <= '0';
                elsif quarter = 2 then
                    if place >= 10 and place < 18 then data <= data(6 downto 0) & to_x01(sda); end if;
                elsif place = 19 then sda_oe <= '0'; done <= '1';
                else scl_oe <= '1'; place <= place + 1;
                end if;
            end if;
        end if;
    end process;
end;

library ieee;
use ieee.std_logic_1164.all;

entity ports is
    port (
        scl, sda, scl_o, sda_o, sda_oe : in std_logic;
        sck, sck_n, mosi, miso, cs, ldi, pin : in std_logic;
        wide, gpio_in : in std_logic_vector(3 downto 0);
        gpio_out : out std_logic_vector(3 downto 0);
        rising_in : in std_logic_vector(0 to 3);
        upper_out : out std_logic_vector(7 downto 4);
        clk, run : in std_logic;
        scl_pad, sda_pad : inout std_logic;
        data, wrapped_data : buffer std_logic_vector(7 downto 0);
        done, wrapped_done : buffer std_logic;
        scl_level, sda_level : in std_logic;
        scl_free, sda_free : out std_logic
    );
end;

architecture rtl of ports is
    signal scl_wire, sda_wire : std_logic;
begin
    gpio_out <= wide;
    upper_out <= rising_in;
    core : entity work.reader port map (clk, run, scl_pad, sda_pad, data, done);

    wrapped : entity work.reader port map (clk, run, scl_wire, sda_wire, wrapped_data, wrapped_done);
    scl_wire <= 'L' when scl_level = '0' else 'H';
    scl_free <= '0' when scl_wire = '0' else '1';
    sda_wire <= 'L' when sda_level = '0' else 'H';
    sda_free <= '0' when sda_wire = '0' else '1';
end;
