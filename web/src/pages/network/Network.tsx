import { Bridge } from './Bridge';
import { Drain } from './Drain';
import { Failover } from './Failover';
import { Forwards } from './Forwards';
import { OneArmed } from './OneArmed';
import { Socks } from './Socks';
import { Subnets } from './Subnets';

export function Network() {
  return (
    <div className="columns">
      <Bridge />
      <OneArmed />
      <Subnets />
      <Forwards />
      <Socks />
      <Drain />
      <Failover />
    </div>
  );
}
