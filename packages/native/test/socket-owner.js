/** A thread that connects to the given address and writes a byte, and then does nothing until it is ended. */
import { workerData } from 'node:worker_threads';
import { Socket } from '@wanopt/native';

const socket = Socket.connect(workerData);
socket.onWritable = () => {
  socket.onWritable = () => {};
  socket.write(Buffer.of(1));
};
